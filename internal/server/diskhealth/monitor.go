// Package diskhealth judges a node's disk by its free space and by how its writes end.
//
// The node tells a [Monitor] when each write begins and ends, and calls [Monitor.Check] at intervals. The [Condition]
// that comes back is good, full, failing, hung, or recovering from one of those faults. Start with Check.
//
// A monitor has no goroutine and no clock, so the simulator runs it too. All its times are multiples of the node's
// setting --silence, so that they stretch with it on a slow machine.
package diskhealth

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	checksPerSilence = 4
	// A disk counts as failing for this long after an error, so that one which fails now and then has a steady state.
	failingSilences = 2
	// A disk that has had no room even for deletes for this long counts as failing: checkpoints do not free it.
	exhaustedSilences = 10
)

// Condition is the state of a disk. If that is faulty, Err names the folder, the cause and the remedy.
type Condition struct {
	State cluster.DiskState
	Err   error
	// Exhausted means that even deletes must wait, while a checkpoint frees room.
	Exhausted bool
}

// Monitor follows one disk. It is not safe for concurrent use.
type Monitor struct {
	folder  string
	silence time.Duration

	hang      hangDetector
	probation probation

	// lastErr is that of the latest write that failed. The disk counts as failing until failingUntil.
	lastErr      error
	failingUntil clock.Instant

	// exhausted is what SetExhausted was last given. It has not been nil since exhaustedSince.
	exhausted      error
	exhaustedSince clock.Instant

	// state is what Check last found.
	state cluster.DiskState
}

// NewMonitor returns a monitor for the disk of a data folder.
func NewMonitor(folder string, silence time.Duration) *Monitor {
	m := &Monitor{folder: folder, silence: silence}
	m.hang = hangDetector{limit: hangSilences * silence, longestGap: 2 * m.Interval()}
	m.probation = probation{silence: silence}
	return m
}

// Interval is how often Check must be called.
func (m *Monitor) Interval() time.Duration { return m.silence / checksPerSilence }

// Began notes the start of a write. Pass its result to Ended, once.
func (m *Monitor) Began(now clock.Instant) Write { return m.hang.began(now) }

// Ended notes how a write ended.
func (m *Monitor) Ended(now clock.Instant, write Write, err error) {
	m.hang.ended(now, write)
	if err != nil {
		m.lastErr = err
		m.failingUntil = now.Add(failingSilences * m.silence)
	}
}

// SetExhausted takes the error that says that the disk has no room to log deletes, or nil.
func (m *Monitor) SetExhausted(now clock.Instant, err error) {
	if m.exhausted == nil {
		m.exhaustedSince = now
	}
	m.exhausted = err
}

// Check returns the disk's condition. It takes the error that says that the disk is full, or nil.
func (m *Monitor) Check(now clock.Instant, full error) Condition {
	m.hang.check(now)
	condition := m.fault(now, full)
	faulty := condition.Err != nil
	switch {
	case faulty && m.state == cluster.DiskGood:
		m.probation.faultBegan(now)
	case !faulty && m.state.Faulty():
		m.probation.faultEnded(now)
	}
	if !faulty && m.probation.lasts(now) {
		condition.State = cluster.DiskRecovering
	}
	condition.Exhausted = m.exhausted != nil
	m.state = condition.State
	return condition
}

// Probation returns for how long the disk must work before it is trusted again.
func (m *Monitor) Probation() time.Duration { return m.probation.length }

// fault returns the worst fault that the disk has now, or the zero condition.
func (m *Monitor) fault(now clock.Instant, full error) Condition {
	switch {
	case m.hang.hung():
		err := fmt.Errorf("disk hung: no write to %s has ended for over %v: check its device and file system",
			m.folder, m.hang.limit)
		return Condition{State: cluster.DiskHung, Err: err}
	case now < m.failingUntil:
		return Condition{State: cluster.DiskFailing, Err: m.explainFailure(full)}
	case m.exhausted != nil && now.Sub(m.exhaustedSince) >= exhaustedSilences*m.silence:
		return Condition{State: cluster.DiskFailing, Err: m.exhausted}
	case full != nil:
		return Condition{State: cluster.DiskFull, Err: full}
	}
	return Condition{}
}

// explainFailure adds the likely cause and the remedy to the error of the last failed write.
func (m *Monitor) explainFailure(full error) error {
	switch {
	case full != nil:
		return fmt.Errorf("%w; not even deletes can be stored: %w", full, m.lastErr)
	case errors.Is(m.lastErr, syscall.EMFILE) || errors.Is(m.lastErr, syscall.ENFILE):
		return fmt.Errorf("cannot open files in %s: raise `ulimit -n`, or the sysctl fs.file-max: %w",
			m.folder, m.lastErr)
	}
	return fmt.Errorf("disk failing: cannot write to %s: check its device and file system: %w", m.folder, m.lastErr)
}
