package verbs

import (
	"runtime"
	"sync/atomic"
)

// Work counts what a process has given to its RDMA adapters. Under emulation these mean more than time does.
type Work struct {
	Posts     int64 `json:"posts"` // each of one work request or more
	Requests  int64 `json:"requests"`
	Signalled int64 `json:"signalled"`
	Inline    int64 `json:"inline"`
	CgoCalls  int64 `json:"cgo_calls"`
}

var workDone struct{ posts, requests, signalled, inline atomic.Int64 }

// WorkDone returns the counts since the process started.
func WorkDone() Work {
	w := &workDone
	return Work{w.posts.Load(), w.requests.Load(), w.signalled.Load(), w.inline.Load(), runtime.NumCgoCall()}
}

// Add returns w plus a multiple of v.
func (w Work) Add(v Work, times int64) Work {
	return Work{
		w.Posts + times*v.Posts, w.Requests + times*v.Requests, w.Signalled + times*v.Signalled,
		w.Inline + times*v.Inline, w.CgoCalls + times*v.CgoCalls,
	}
}
