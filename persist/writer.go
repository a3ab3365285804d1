package persist

import (
	"errors"
	"sync"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

var errClosed = errors.New("the data folder is closed")

// job stores a batch of a copy, or else does something else on the writer's goroutine.
type job struct {
	id    cluster.ShardID
	batch *record.Batch
	other func() error
	done  func(error)
}

// writer is the one goroutine that commits, so that all copies share each sync.
type writer struct {
	log     sharedLog
	batches batcher
	pace    pace

	mu       sync.Mutex
	jobs     []job // for each copy one batch at most, and its drop
	closing  bool
	wake     chan struct{}
	finished chan struct{}
}

func newWriter(f *folder, contents *contents, janitor *janitor) *writer {
	w := &writer{wake: make(chan struct{}, 1), finished: make(chan struct{})}
	w.log = sharedLog{folder: f, contents: contents, janitor: janitor, witness: witnessWriter{folder: f}}
	w.batches = batcher{log: &w.log, states: map[cluster.ShardID]copyState{}}
	return w
}

// submit never waits for the disk.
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

// edit commits the entries that a function derives from the catalog, and waits for that.
func (w *writer) edit(edit func(*catalog) ([]entry, error)) error {
	done := make(chan error, 1)
	w.submit(w.editJob(edit, func(err error) { done <- err }))
	return <-done
}

// finish waits for the jobs that have been submitted.
func (w *writer) finish() {
	w.mu.Lock()
	w.closing = true
	w.mu.Unlock()
	cpu.Wake(w.wake)
	<-w.finished
}

func (w *writer) run() {
	defer close(w.finished)
	for closing := false; !closing; {
		<-w.wake
		w.mu.Lock()
		jobs := w.jobs
		w.jobs = nil
		closing = w.closing
		w.mu.Unlock()
		for len(jobs) > 0 {
			jobs = w.doFirst(jobs)
		}
	}
}

// doFirst does the first jobs, and returns the rest. Batches that follow each other are stored together. An edit is
// a commit of its own, since it may take room that records may not.
func (w *writer) doFirst(jobs []job) []job {
	if jobs[0].other != nil {
		jobs[0].done(jobs[0].other())
		return jobs[1:]
	}
	count := 1
	for count < len(jobs) && jobs[count].other == nil {
		count++
	}
	written, err := w.batches.store(jobs[:count])
	w.pace.await(written)
	for _, j := range jobs[:count] {
		j.done(err)
	}
	return jobs[count:]
}

func (w *writer) editJob(edit func(*catalog) ([]entry, error), done func(error)) job {
	return job{other: func() error { return w.commitEdit(edit) }, done: done}
}

func (w *writer) commitEdit(edit func(*catalog) ([]entry, error)) error {
	entries, err := edit(&w.log.contents.catalog)
	if err != nil || len(entries) == 0 {
		return err
	}
	defer w.log.janitor.wake()
	return w.log.commit(change{catalog: entries})
}
