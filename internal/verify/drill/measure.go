package drill

import (
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
)

// activityColumns is how many columns a trial has in the timeline.
const activityColumns = 240

// activity counts the operations that ended in one column.
type activity struct {
	from   float64 // in milliseconds since the load began
	reads  int
	writes int
}

// countOperations counts the reads and writes, in all and for each column of the timeline.
func (r *Result) countOperations(ops []history.Op, loaded history.Span) {
	width := (loaded.To-loaded.From)/activityColumns + 1
	r.activity = make([]activity, activityColumns)
	for i := range r.activity {
		r.activity[i].from = milliseconds(time.Duration(i) * width)
	}
	for _, op := range ops {
		elapsed := max(min(op.Return, loaded.To)-loaded.From, 0)
		column := &r.activity[elapsed/width]
		switch {
		case op.Unknown:
			r.UnknownWrites++
		case op.Kind.Reads():
			r.Reads++
			column.reads++
		default:
			r.Writes++
			column.writes++
		}
	}
}

// measurePauses finds how long the clients went unserved between the fault and the end of the load. The operations are
// in the order of their returns.
func (r *Result) measurePauses(ops []history.Op, fault history.Span, end time.Duration) {
	if fault.From == 0 {
		return // The trial failed before its first step.
	}
	reads := pauseMeter{last: fault.From}
	writes := pauseMeter{last: fault.From}
	for _, op := range ops {
		if op.Unknown {
			continue
		}
		answered := min(op.Return, end)
		if op.Kind.Reads() {
			reads.advance(answered)
			continue
		}
		writes.advance(answered)
		if r.NextWrite == 0 && op.Call > fault.To {
			r.NextWrite = milliseconds(op.Return - fault.From)
		}
	}
	reads.advance(end)
	writes.advance(end)
	r.ReadPause = milliseconds(reads.longest)
	r.WritePause = milliseconds(writes.longest)
}

// pauseMeter finds the longest gap in a series of times.
type pauseMeter struct {
	last    time.Duration
	longest time.Duration
}

func (m *pauseMeter) advance(to time.Duration) {
	if to > m.last {
		m.longest = max(m.longest, to-m.last)
		m.last = to
	}
}
