package persist

import (
	"errors"
	"sync"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

var errClosed = errors.New("the data folder is closed")

// job is work for the writer: a batch of a copy to store, or else an action.
type job struct {
	id     cluster.ShardID
	batch  *record.Batch
	action func() error // if it is set, it runs on the writer's goroutine, and id and batch are unused
	done   func(error)
}

// catalogEdit returns the entries that change the catalog. It runs on the writer's goroutine, so no other commit comes
// between what it reads and the commit of what it returns.
type catalogEdit func(*catalog) ([]entry, error)

// writer is the one goroutine that commits. It takes all jobs that have arrived during the last sync at once, so that
// their copies share the next sync. Jobs are done in the order in which they were submitted.
type writer struct {
	// These belong to the writer's goroutine.
	log     *sharedLog
	batches *batcher

	throttle throttle // shared with the checkpointer

	mu      sync.Mutex // guards jobs and closing
	jobs    []job      // bounded, because each submitter waits for its job before it submits the next
	closing bool

	wake     chan struct{} // signalled when jobs or closing has changed
	finished chan struct{} // closed when run returns
}

func newWriter(f *folder, contents *contents, cleaner *cleaner) *writer {
	log := newSharedLog(f, contents, cleaner)
	return &writer{
		log:      log,
		batches:  newBatcher(log, contents, &f.limits),
		wake:     make(chan struct{}, 1),
		finished: make(chan struct{}),
	}
}

// submit queues a job. It never waits for the disk.
func (w *writer) submit(j job) {
	w.mu.Lock()
	closing := w.closing
	if !closing {
		w.jobs = append(w.jobs, j)
	}
	w.mu.Unlock()
	if closing {
		j.done(errClosed)
	}
	cpu.Wake(w.wake)
}

// submitEdit queues an edit of the catalog.
func (w *writer) submitEdit(edit catalogEdit, done func(error)) {
	commit := func() error { return w.commitEdit(edit) }
	w.submit(job{action: commit, done: done})
}

// edit commits an edit of the catalog, and waits for that.
func (w *writer) edit(edit catalogEdit) error {
	done := make(chan error, 1)
	w.submitEdit(edit, func(err error) { done <- err })
	return <-done
}

// finish refuses further jobs, and waits for those that have been submitted.
func (w *writer) finish() {
	w.mu.Lock()
	w.closing = true
	w.mu.Unlock()
	cpu.Wake(w.wake)
	<-w.finished
}

func (w *writer) run() {
	defer close(w.finished)
	for {
		<-w.wake
		jobs, closing := w.takeJobs()
		w.do(jobs)
		if closing {
			return
		}
	}
}

func (w *writer) takeJobs() (jobs []job, closing bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	jobs = w.jobs
	w.jobs = nil
	return jobs, w.closing
}

// do stores batches that follow each other together. An edit is a commit of its own, since it may take room on a full
// disk that records may not.
func (w *writer) do(jobs []job) {
	for len(jobs) > 0 {
		count := leadingBatches(jobs)
		if count > 0 {
			w.store(jobs[:count])
			jobs = jobs[count:]
			continue
		}
		err := jobs[0].action()
		jobs[0].done(err)
		jobs = jobs[1:]
	}
}

// leadingBatches counts the jobs before the first action.
func leadingBatches(jobs []job) int {
	for i := range jobs {
		if jobs[i].action != nil {
			return i
		}
	}
	return len(jobs)
}

// store commits the batches of some jobs. Only then do their submitters hear of it (invariant 2).
func (w *writer) store(jobs []job) {
	written, err := w.batches.store(jobs)
	w.throttle.await(written)
	for _, j := range jobs {
		j.done(err)
	}
}

func (w *writer) commitEdit(edit catalogEdit) error {
	entries, err := edit(&w.log.contents.catalog)
	if err != nil || len(entries) == 0 {
		return err
	}
	defer w.log.cleaner.wake() // The edit may have made files obsolete.
	return w.log.commit(change{catalog: entries})
}
