package worker

import (
	"sync"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// job is a function that a worker runs for another goroutine. It gets a time that was read after it was posted.
type job = func(now clock.Instant)

// inbox is how other goroutines reach a worker. Jobs run in the order in which they were posted.
type inbox struct {
	// wakeups ends the worker's sleep.
	wakeups chan struct{}
	// nonEmpty spares the worker the lock in most turns. It is stored under mu, and loaded without.
	nonEmpty atomic.Bool

	// mu guards jobs.
	mu sync.Mutex
	// jobs has no limit of its own. It is bounded by the lanes, links and copies that post to it.
	jobs []job

	// spare is the emptied slice of the last run, kept to save an allocation. It belongs to the worker.
	spare []job
}

// post has the worker run a job, and does not wait for that.
func (in *inbox) post(j job) {
	in.mu.Lock()
	in.jobs = append(in.jobs, j)
	in.nonEmpty.Store(true)
	in.mu.Unlock()
	in.wake()
}

// wake makes the worker take another turn before it sleeps.
func (in *inbox) wake() { cpu.Wake(in.wakeups) }

// run runs the jobs that have been posted so far, and reports whether there were any. Only the worker calls it.
func (in *inbox) run() (busy bool) {
	if !in.nonEmpty.Load() {
		return false
	}
	in.mu.Lock()
	jobs := in.jobs
	in.jobs = in.spare
	in.nonEmpty.Store(false)
	in.mu.Unlock()

	now := clock.Now()
	for _, j := range jobs {
		j(now)
	}
	clear(jobs)
	in.spare = jobs[:0]
	return true
}
