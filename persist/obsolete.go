package persist

import "sync"

// obsoleteFiles holds the files that wait for the cleaner to remove them. It is safe for many goroutines.
//
// A file may go only when no catalog that a start could find needs it (invariant 6). So it is added only after the
// commit that takes it out of the catalog, or if no successful commit has ever named it. That is not enough while it is
// unknown which catalog is on disk: a failed commit may be there all the same, and name a piece that we have given up.
// So removal is suspended from a failure until a new journal is current, and likewise at a start.
type obsoleteFiles struct {
	mu        sync.Mutex
	removals  []removal
	suspended bool
}

// removal deletes one obsolete file. It can be tried again after an error.
type removal func() error

func (o *obsoleteFiles) add(remove removal) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.removals = append(o.removals, remove)
}

// take hands over the removals that may be done now.
func (o *obsoleteFiles) take() []removal {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.suspended {
		return nil
	}
	taken := o.removals
	o.removals = nil
	return taken
}

func (o *obsoleteFiles) suspendRemoval() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.suspended = true
}

func (o *obsoleteFiles) resumeRemoval() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.suspended = false
}
