package history

import (
	"fmt"
	"slices"
	"strings"
)

// past collects the items that a key has held between the floor of a Rewind and the Rewind itself, in any order of
// operations that the search has tried. Keeping them in the searched state instead would tell apart all orders of
// concurrent writes, which makes the search exponential.
type past struct {
	items []item
	known map[item]bool
}

func (p *past) add(it item) {
	if !p.known[it] {
		p.known[it] = true
		p.items = append(p.items, it)
	}
}

// prefix is all that follows from one order of some operations. The search keeps old prefixes, so it copies their
// slices before it changes them.
type prefix struct {
	// states are those that the key can be in. If there are none, the order is impossible.
	states []state
	// collecting holds the pasts of the rewinds whose floors have passed, and which have yet to happen.
	collecting []*past
	// assumed holds the writes of unknown outcome that this order takes to have happened.
	assumed []*step
	// justAssumed means that the last step was such a write.
	justAssumed bool
	// ended means that all known operations have been placed.
	ended bool
}

// needless reports whether a step can be skipped here because another order explains all that this one could. Without
// that the search would try every subset of the writes of unknown outcome.
func (p *prefix) needless(next *step) bool {
	// A write that is overwritten before anybody could see it might as well not have happened.
	overwrites := next.op.Kind == Set || (next.op.Kind == Delete && next.op.Unknown)
	hidesAssumed := p.justAssumed && overwrites && len(p.collecting) == 0
	// Writes that have the same effect need to be tried only in the order of their calls.
	skipsEquivalent := next.equivalent != nil && !slices.Contains(p.assumed, next.equivalent)
	return hidesAssumed || skipsEquivalent
}

// then returns the prefix that is one step longer. It has no states if the step cannot come next.
func (p *prefix) then(next *step, forgetful bool) *prefix {
	switch {
	case p.ended || next.atEnd:
		return &prefix{states: []state{{}}, ended: true}
	case next.atFloor:
		collecting := append(slices.Clone(p.collecting), next.past)
		return &prefix{states: p.states, collecting: collecting, assumed: p.assumed}
	case p.needless(next):
		return &prefix{}
	}
	p.addToPasts()
	if next.op.Kind == Rewind {
		return p.rewound(next, forgetful)
	}

	longer := &prefix{states: p.statesAfter(next.op, forgetful), collecting: p.collecting, assumed: p.assumed}
	if next.op.Unknown {
		if slices.Equal(longer.states, p.states) {
			return &prefix{} // it may as well never happen
		}
		longer.assumed = append(slices.Clone(p.assumed), next)
		longer.justAssumed = true
	}
	return longer
}

// addToPasts notes the present items as ones that the coming rewinds may go back to.
func (p *prefix) addToPasts() {
	for _, past := range p.collecting {
		for _, s := range p.states {
			past.add(s.item)
		}
	}
}

// statesAfter returns the states that a client's operation can leave.
func (p *prefix) statesAfter(op *Op, forgetful bool) []state {
	var states []state
	var buffer [3]state // an operation finds the item still there, expired, or forgotten
	for _, s := range p.states {
		found := s.appendAged(buffer[:0], op)
		if forgetful && s.exists() {
			found = s.emptied().appendAged(found, op)
		}
		for _, aged := range found {
			states = aged.appendNext(states, op)
		}
	}
	return distinct(states)
}

// rewound is then for the second step of a Rewind, which can come only after the first.
func (p *prefix) rewound(rewind *step, forgetful bool) *prefix {
	at := slices.Index(p.collecting, rewind.past)
	if at < 0 {
		return &prefix{}
	}
	stillCollecting := slices.Delete(slices.Clone(p.collecting), at, at+1)
	next := &prefix{states: p.states, collecting: stillCollecting, assumed: p.assumed}
	if !forgetful { // a cache never goes back to an old value, and may forget a key at any time anyway
		next.states = p.statesAfterRewind(rewind)
	}
	return next
}

// statesAfterRewind puts each item of the past into each present state, whose newest version and time stay.
func (p *prefix) statesAfterRewind(rewind *step) (states []state) {
	var emptied []state
	for _, s := range p.states {
		emptied = append(emptied, s.emptied())
	}
	for _, s := range distinct(emptied) {
		if rewind.op.Wipe {
			states = append(states, s)
		}
		for _, it := range rewind.past.items {
			s.item = it
			states = append(states, s)
		}
	}
	return states
}

// equal is for prefixes of the same steps, which have the same pasts and assumed writes.
func (p *prefix) equal(other *prefix) bool {
	return p.justAssumed == other.justAssumed && slices.Equal(p.states, other.states)
}

func distinct(states []state) []state {
	if len(states) < 2 {
		return states
	}
	seen := map[state]bool{}
	return slices.DeleteFunc(states, func(s state) bool {
		repeated := seen[s]
		seen[s] = true
		return repeated
	})
}

func (p *prefix) describe() string {
	var values []string
	for _, s := range p.states {
		if s.fields == (Fields{}) {
			values = append(values, fmt.Sprint(s.value))
		} else {
			values = append(values, fmt.Sprint(s.fields))
		}
	}
	return strings.Join(values, " or ")
}
