package drill

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// script runs the steps of one trial, and keeps their timeline.
//
// Its first failure sticks: from then on step, waitUntil, expect and note do nothing. So a fault reads as a list of
// steps, with no error to check after each. Code between the steps still runs, though. If it relies on the outcome of
// an earlier step, it must ask failed first.
//
// Only the trial's own goroutine uses a script.
type script struct {
	// ctx ends when the trial runs out of time, which fails the step or the wait that is under way.
	ctx context.Context
	err error
	// loadFailure ends any wait as soon as it returns an error.
	loadFailure func() error

	// began is when the load began. The times of events count from it.
	began    time.Duration
	events   []Event
	findings []string
	// firstStep is the moment of the fault, from which pauses are measured. It is zero until a step has run.
	firstStep history.Span

	cleanUps []func()
}

func newScript(ctx context.Context) *script {
	return &script{ctx: ctx, loadFailure: func() error { return nil }}
}

func (s *script) failed() bool { return s.err != nil }

// check fails the script if there is an error, unless the script has failed before.
func (s *script) check(err error) {
	if !s.failed() {
		s.err = err
	}
}

// expect fails the script with a message unless a condition holds.
func (s *script) expect(holds bool, format string, args ...any) {
	if !holds {
		s.check(fmt.Errorf(format, args...))
	}
}

// step does something to the cluster, and puts it on the timeline.
func (s *script) step(what string, do func() error) {
	if s.failed() {
		return
	}
	s.note("%s", what)
	began := now()
	if err := do(); err != nil {
		s.err = fmt.Errorf("%s: %w", what, err)
	}
	if s.firstStep.From == 0 {
		s.firstStep = history.Span{From: began, To: now()}
	}
}

// waitUntil polls until a condition holds. The description completes the words "waiting until".
func (s *script) waitUntil(description string, holds func() bool) {
	if s.failed() {
		return
	}
	err := control.Poll(s.ctx, func() (bool, error) {
		done := holds()
		return done, s.loadFailure()
	})
	if err != nil {
		s.err = fmt.Errorf("waiting until %s: %w", description, err)
	}
}

// wait lets some time pass. Where there is a condition to wait for, waitUntil is better.
func (s *script) wait(d time.Duration) {
	end := time.Now().Add(d)
	s.waitUntil("the fault has lasted", func() bool { return time.Now().After(end) })
}

// note puts an event on the timeline.
func (s *script) note(format string, args ...any) {
	if s.failed() {
		return
	}
	event := Event{At: milliseconds(now() - s.began), What: fmt.Sprintf(format, args...)}
	s.events = append(s.events, event)
}

// noteFinding is like note, for a measurement that is also to be printed with the fault's result.
func (s *script) noteFinding(format string, args ...any) {
	if s.failed() {
		return
	}
	s.note(format, args...)
	s.findings = append(s.findings, fmt.Sprintf(format, args...))
}

// onCleanUp leaves a function to the next cleanUp, which runs it even if the script has failed.
func (s *script) onCleanUp(undo func()) { s.cleanUps = append(s.cleanUps, undo) }

// cleanUp runs those functions, the latest first. Every trial calls it at its end, and a fault may call it sooner.
func (s *script) cleanUp() {
	for _, undo := range slices.Backward(s.cleanUps) {
		undo()
	}
	s.cleanUps = nil
}
