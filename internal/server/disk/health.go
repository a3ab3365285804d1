//go:build ignore

package node

import (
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

// stopSilences is for how long a node that stops waits for a disk that is known to hang.
const stopSilences = 4

// diskWatch makes a monitor safe for all goroutines that write to the node's disk.
type diskWatch struct {
	mu      sync.Mutex
	monitor *diskhealth.Monitor
	db      *persist.DB

	latest  atomic.Pointer[diskhealth.Condition]
	changed chan struct{} // signalled when the state has changed
}

func newDiskWatch(folder string, silence time.Duration, db *persist.DB) *diskWatch {
	if absolute, err := filepath.Abs(folder); err == nil {
		folder = absolute
	}
	d := &diskWatch{monitor: diskhealth.NewMonitor(folder, silence), db: db, changed: make(chan struct{}, 1)}
	d.check()
	return d
}

func (d *diskWatch) condition() diskhealth.Condition { return *d.latest.Load() }

func (d *diskWatch) check() {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := clock.Now()
	d.monitor.SetExhausted(now, d.db.Exhausted())
	condition := d.monitor.Check(now, d.db.Full())
	previous := d.latest.Swap(&condition)
	if previous == nil || previous.State != condition.State || previous.Exhausted != condition.Exhausted {
		cpu.Wake(d.changed)
	}
}

// track notes that a write begins, and returns the function to call with its result.
func (d *diskWatch) track() (ended func(error)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	write := d.monitor.Began(clock.Now())
	return func(err error) {
		d.mu.Lock()
		d.monitor.Ended(clock.Now(), write, err)
		d.mu.Unlock()
		d.check() // heavy writes could use up the last room between two ticks
	}
}

func (d *diskWatch) probation() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.monitor.Probation()
}

// setNote stores a note, under the eyes of the monitor.
func (n *Node) setNote(name string, note []byte) error {
	ended := n.disk.track()
	err := n.db.SetNote(name, note)
	ended(err)
	return err
}

// watchDisk tells the copies, SWAT and the log how the disk is doing, until the node begins to stop.
func (n *Node) watchDisk() {
	ticker := time.NewTicker(n.disk.monitor.Interval())
	defer ticker.Stop()
	told := cluster.DiskGood
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-ticker.C:
			n.disk.check()
		case <-n.disk.changed:
			condition := n.disk.condition()
			for _, w := range n.workers {
				w.post(w.stepAllSoon)
			}
			n.mu.Lock()
			n.sendReports()
			n.mu.Unlock()
			if condition.State != told {
				n.logDisk(condition)
			}
			told = condition.State
		}
	}
}

func (n *Node) logDisk(condition diskhealth.Condition) {
	switch {
	case condition.Err != nil:
		n.log.Error("the disk takes no more data", zap.Error(condition.Err))
	case condition.State == cluster.DiskRecovering:
		n.log.Warn("the disk works again, but has failed repeatedly, so it gets no more copies or primaries for a while",
			zap.Duration("for", n.disk.probation()))
	default:
		n.log.Info("the disk is in order")
	}
}

// shutDownUnlessHung stops the node, but does not wait for ever for a disk that hangs. What waits for the disk is then
// left behind, for the end of the process.
func (n *Node) shutDownUnlessHung() error {
	if n.disk == nil {
		return n.shutDown()
	}
	result := make(chan error, 1)
	go func() { result <- n.shutDown() }()

	ticker := time.NewTicker(n.config.Silence)
	defer ticker.Stop()
	checks := time.NewTicker(n.disk.monitor.Interval())
	defer checks.Stop()
	for hungFor := 0; hungFor < stopSilences; {
		select {
		case err := <-result:
			return err
		case <-checks.C:
			n.disk.check()
		case <-ticker.C:
			condition := n.disk.condition()
			if condition.State != cluster.DiskHung {
				hungFor = 0
				continue
			}
			if hungFor == 0 {
				n.log.Warn("waiting for the disk before stopping", zap.Error(condition.Err))
			}
			hungFor++
		}
	}
	return fmt.Errorf("stopped without storing the latest writes: %w", n.disk.condition().Err)
}
