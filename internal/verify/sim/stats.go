package sim

import (
	"reflect"

	"github.com/hydradb/hydradb/internal/verify/history"
)

// Stats count what a run went through, to show that the faults reach the code.
type Stats struct {
	Writes, OneSidedReads, Retries, UnknownOutcomes            int
	TimesToLive, Deadlines, ExcusedExpiries, HashWrites, Swaps int
	Fragments, FullRings                                       int
	ClockSteps, ClockCorrections, OldFolders, TermChanges      int
	Elections, Resumes, Snapshots, Rollbacks                   int
	Rewinds, Handovers, Moves, Splits                          int
}

// Add sums up.
func (s *Stats) Add(t Stats) {
	sum := reflect.ValueOf(s).Elem()
	for i := range sum.NumField() {
		sum.Field(i).SetInt(sum.Field(i).Int() + reflect.ValueOf(t).Field(i).Int())
	}
}

// Unreached names the counts that are 0.
func (s *Stats) Unreached() (names []string) {
	counts := reflect.ValueOf(*s)
	for i := range counts.NumField() {
		if counts.Field(i).IsZero() {
			names = append(names, counts.Type().Field(i).Name)
		}
	}
	return names
}

func (s *Stats) count(op *history.Op) {
	if op.Kind.Reads() {
		return
	}
	s.Writes++
	switch {
	case op.Unknown:
		s.UnknownOutcomes++
	case op.TTL != 0:
		s.TimesToLive++
	case op.Deadline != 0:
		s.Deadlines++
	case op.Kind == history.HSet || op.Kind == history.HIncr || op.Kind == history.HDel:
		s.HashWrites++
	case op.Kind == history.CompareAndSet && op.Done:
		s.Swaps++
	}
}
