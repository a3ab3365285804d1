// Package diskhealth judges a node's disk by its free space and by how its writes end. A [Monitor] has no goroutine
// and no clock, so the simulator runs it too.
package diskhealth

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// All times are multiples of the node's silence, so that they stretch with it on a slow machine.
const (
	checksPerSilence = 4
	// A disk hangs once writes have waited for this long, and none has ended. One that is merely slow ends some.
	hangSilences = 3
	// A disk counts as failing for this long after an error, so that one which fails now and then has a steady state.
	failingSilences = 2
	// A disk that has had no room even for deletes for this long counts as failing: checkpoints do not free it.
	exhaustedSilences = 10
	// A fault that begins this soon after the disk was trusted again is a relapse.
	relapseSilences = 200
	// After a relapse the disk is on probation. That doubles with each further relapse.
	firstProbationSilences = 2
	lastProbationSilences  = 1200
)

// Condition is the state of a disk. If that is faulty, Err names the folder, the cause and the remedy.
type Condition struct {
	State cluster.DiskState
	Err   error
	// Exhausted means that even deletes must wait, while a checkpoint frees room.
	Exhausted bool
}

// Write stands for a write that is under way.
type Write struct{ hangs uint64 }

// Monitor follows one disk. It is not safe for concurrent use.
type Monitor struct {
	folder  string
	silence time.Duration

	pending int
	// stalled is for how long writes have been pending without any ending, as counted up to countedUntil.
	stalled      time.Duration
	countedUntil clock.Instant
	// A hang is over only when all the writes that were pending at its start have ended. Those are the overdue ones,
	// and they began at a lower count of hangs.
	hangs   uint64
	overdue int

	lastErr      error
	failingUntil clock.Instant

	exhausted      error
	exhaustedSince clock.Instant

	state     cluster.DiskState
	probation time.Duration
	trustedAt clock.Instant // when the last probation ends; 0 before the first fault
}

// NewMonitor returns a monitor for the disk of a data folder.
func NewMonitor(folder string, silence time.Duration) *Monitor {
	return &Monitor{folder: folder, silence: silence}
}

// Interval is how often Check must be called.
func (m *Monitor) Interval() time.Duration { return m.silence / checksPerSilence }

// Began notes the start of a write.
func (m *Monitor) Began(now clock.Instant) Write {
	if m.pending == 0 {
		m.countedUntil = now
	}
	m.pending++
	return Write{m.hangs}
}

// Ended notes how a write ended.
func (m *Monitor) Ended(now clock.Instant, write Write, err error) {
	m.pending--
	m.stalled = 0
	m.countedUntil = now
	if write.hangs < m.hangs {
		m.overdue--
	}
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
	m.maybeDeclareHang(now)
	condition := m.fault(now, full)
	switch {
	case condition.Err != nil && m.state == cluster.DiskGood:
		m.chooseProbation(now)
	case condition.Err == nil && m.state.Faulty():
		m.trustedAt = now.Add(m.probation)
	}
	if condition.Err == nil && now < m.trustedAt {
		condition.State = cluster.DiskRecovering
	}
	condition.Exhausted = m.exhausted != nil
	m.state = condition.State
	return condition
}

// Probation returns for how long the disk must work before it is trusted again.
func (m *Monitor) Probation() time.Duration { return m.probation }

func (m *Monitor) maybeDeclareHang(now clock.Instant) {
	if m.pending == 0 || m.overdue > 0 {
		return
	}
	// A long gap between checks means that the process was frozen or starved, which is not the disk's doing.
	m.stalled += min(now.Sub(m.countedUntil), 2*m.Interval())
	m.countedUntil = now
	if m.stalled >= hangSilences*m.silence {
		m.hangs++
		m.overdue = m.pending
	}
}

func (m *Monitor) fault(now clock.Instant, full error) Condition {
	switch {
	case m.overdue > 0:
		return Condition{State: cluster.DiskHung, Err: fmt.Errorf(
			"disk hung: no write to %s has ended for over %v: check its device and file system",
			m.folder, hangSilences*m.silence)}
	case now < m.failingUntil && full != nil:
		return Condition{State: cluster.DiskFailing, Err: fmt.Errorf(
			"%w; not even deletes can be stored: %w", full, m.lastErr)}
	case now < m.failingUntil && (errors.Is(m.lastErr, syscall.EMFILE) || errors.Is(m.lastErr, syscall.ENFILE)):
		return Condition{State: cluster.DiskFailing, Err: fmt.Errorf(
			"cannot open files in %s: raise `ulimit -n`, or the sysctl fs.file-max: %w", m.folder, m.lastErr)}
	case now < m.failingUntil:
		return Condition{State: cluster.DiskFailing, Err: fmt.Errorf(
			"disk failing: cannot write to %s: check its device and file system: %w", m.folder, m.lastErr)}
	case m.exhausted != nil && now.Sub(m.exhaustedSince) >= exhaustedSilences*m.silence:
		return Condition{State: cluster.DiskFailing, Err: m.exhausted}
	case full != nil:
		return Condition{State: cluster.DiskFull, Err: full}
	}
	return Condition{}
}

// chooseProbation keeps a disk that fails again and again from causing a handover and a snapshot each time.
func (m *Monitor) chooseProbation(now clock.Instant) {
	window := max(relapseSilences*m.silence, m.probation)
	if m.trustedAt == 0 || now.Sub(m.trustedAt) > window {
		m.probation = 0
		return
	}
	doubled := max(2*m.probation, firstProbationSilences*m.silence)
	m.probation = min(doubled, lastProbationSilences*m.silence)
}
