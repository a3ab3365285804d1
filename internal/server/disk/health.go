package disk

import (
	"context"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/diskhealth"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/persist"
)

// stopSilences is for how many silences a node that stops waits for a disk that is known to hang.
const stopSilences = 4

// Health shares one [diskhealth.Monitor] among all goroutines that write to a folder, and gives it the time.
type Health struct {
	db      *persist.DB
	log     *zap.Logger
	silence time.Duration

	// latest is the result of the last check. It is stored under mu, and loaded without.
	latest atomic.Pointer[diskhealth.Condition]
	// changed wakes Watch when a check has found another state.
	changed chan struct{}

	// mu guards the monitor, whose interval alone is fixed. It is never held during a write.
	mu      sync.Mutex
	monitor *diskhealth.Monitor
}

func newHealth(path string, silence time.Duration, db *persist.DB, log *zap.Logger) *Health {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	h := &Health{
		db:      db,
		log:     log,
		silence: silence,
		changed: make(chan struct{}, 1),
		monitor: diskhealth.NewMonitor(path, silence),
	}
	h.check()
	return h
}

// Condition returns the result of the last check. It never waits, so a worker may call it in every step.
func (h *Health) Condition() diskhealth.Condition { return *h.latest.Load() }

func (h *Health) check() {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := clock.Now()
	h.monitor.SetExhausted(now, h.db.Exhausted())
	condition := h.monitor.Check(now, h.db.Full())
	previous := h.latest.Swap(&condition)
	if previous == nil || previous.State != condition.State || previous.Exhausted != condition.Exhausted {
		cpu.Wake(h.changed)
	}
}

// beginWrite notes that a write begins, and returns the function to call with its result.
func (h *Health) beginWrite() (endWrite func(error)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	write := h.monitor.Began(clock.Now())
	return func(err error) {
		h.mu.Lock()
		h.monitor.Ended(clock.Now(), write, err)
		h.mu.Unlock()
		h.check() // heavy writes could use up the last room between two ticks
	}
}

func (h *Health) probation() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.monitor.Probation()
}

// Watch checks the disk regularly until ctx ends, since a write that hangs does not report itself. It calls onChange
// whenever the condition has changed.
func (h *Health) Watch(ctx context.Context, onChange func()) {
	checks := time.NewTicker(h.monitor.Interval())
	defer checks.Stop()
	logged := cluster.DiskGood
	for {
		select {
		case <-ctx.Done():
			return
		case <-checks.C:
			h.check()
		case <-h.changed:
			condition := h.Condition()
			onChange()
			if condition.State != logged {
				h.logCondition(condition)
				logged = condition.State
			}
		}
	}
}

func (h *Health) logCondition(condition diskhealth.Condition) {
	switch {
	case condition.Err != nil:
		h.log.Error("the disk takes no more data", zap.Error(condition.Err))
	case condition.State == cluster.DiskRecovering:
		h.log.Warn("the disk works again, but has failed repeatedly, "+
			"so it gets no more copies or primaries for a while", zap.Duration("for", h.probation()))
	default:
		h.log.Info("the disk is in order")
	}
}

// StopUnlessHung runs the function that stops the node, and returns its result. But it does not wait for ever for a
// disk that hangs. Whatever waits for that disk is then left behind, for the end of the process.
func (h *Health) StopUnlessHung(stop func() error) error {
	result := make(chan error, 1)
	go func() { result <- stop() }()

	silences := time.NewTicker(h.silence)
	defer silences.Stop()
	checks := time.NewTicker(h.monitor.Interval()) // Watch ends when the node begins to stop
	defer checks.Stop()

	hungSilences := 0
	for hungSilences < stopSilences {
		select {
		case err := <-result:
			return err
		case <-checks.C:
			h.check()
		case <-silences.C:
			condition := h.Condition()
			if condition.State != cluster.DiskHung {
				hungSilences = 0
				continue
			}
			if hungSilences == 0 {
				h.log.Warn("waiting for the disk before stopping", zap.Error(condition.Err))
			}
			hungSilences++
		}
	}
	return fmt.Errorf("stopped without storing the latest writes: %w", h.Condition().Err)
}
