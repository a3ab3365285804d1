package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

// step is an operation as the search sees it. A Rewind is two steps: one at its floor, and the loss itself.
type step struct {
	op      *Op
	past    *past // of a Rewind
	atFloor bool
	// atEnd marks the step that follows all known ones. A write of unknown outcome that comes after it never happened.
	atEnd bool
	// twin is the last write of unknown outcome before this one that would do the very same.
	twin *step
}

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

// prefix is all that follows from one order of some operations.
type prefix struct {
	states []state
	// collecting are the pasts of the rewinds whose floors have passed, and which have yet to happen.
	collecting []*past
	// guesses are the writes of unknown outcome that have been taken to happen, and guessed is set right after one.
	guesses []*step
	guessed bool
	ended   bool
}

// needless reports whether a step can be skipped here because another order explains all that this one could. Without
// that the search would try every subset of the writes of unknown outcome.
func (p *prefix) needless(next *step) bool {
	overwrites := next.op.Kind == Set || (next.op.Kind == Delete && next.op.Unknown)
	hidesGuess := p.guessed && overwrites && len(p.collecting) == 0
	return hidesGuess || (next.twin != nil && !slices.Contains(p.guesses, next.twin))
}

// then returns the prefix that is one step longer. It has no states if the step cannot come next.
func (p *prefix) then(next *step, forgetful bool) *prefix {
	switch {
	case p.ended || next.atEnd:
		return &prefix{states: []state{{}}, ended: true}
	case next.atFloor:
		return &prefix{states: p.states, collecting: append(slices.Clone(p.collecting), next.past), guesses: p.guesses}
	case p.needless(next):
		return &prefix{}
	}
	for _, past := range p.collecting {
		for _, s := range p.states {
			past.add(s.item)
		}
	}
	if next.op.Kind == Rewind {
		return p.rewound(next, forgetful)
	}

	var states []state
	var buffer [3]state
	for _, s := range p.states {
		found := s.appendAged(buffer[:0], next.op)
		if forgetful && s.exists() {
			found = s.emptied().appendAged(found, next.op)
		}
		for _, aged := range found {
			states = aged.appendNext(states, next.op)
		}
	}
	longer := &prefix{states: distinct(states), collecting: p.collecting, guesses: p.guesses}
	if next.op.Unknown {
		if slices.Equal(longer.states, p.states) {
			return &prefix{} // it may as well never happen
		}
		longer.guesses = append(slices.Clone(p.guesses), next)
		longer.guessed = true
	}
	return longer
}

func (p *prefix) rewound(rewind *step, forgetful bool) *prefix {
	at := slices.Index(p.collecting, rewind.past)
	if at < 0 {
		return &prefix{}
	}
	stillCollecting := slices.Delete(slices.Clone(p.collecting), at, at+1)
	next := &prefix{states: p.states, collecting: stillCollecting, guesses: p.guesses}
	if forgetful {
		return next
	}
	var bases []state
	for _, s := range p.states {
		bases = append(bases, s.emptied())
	}
	next.states = nil
	for _, base := range distinct(bases) {
		if rewind.op.Wipe {
			next.states = append(next.states, base)
		}
		for _, it := range rewind.past.items {
			base.item = it
			next.states = append(next.states, base)
		}
	}
	return next
}

// equal is for prefixes of the same steps, which have the same pasts and guesses.
func (p *prefix) equal(other *prefix) bool {
	return p.guessed == other.guessed && slices.Equal(p.states, other.states)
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

// Model returns the behaviour of one key, for what [Operations] returns. A forgetful one, in a cache, may be found
// absent at any time.
func Model(forgetful bool) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return &prefix{states: []state{{}}} },
		Step: func(before, input, _ any) (bool, any) {
			after := before.(*prefix).then(input.(*step), forgetful)
			return len(after.states) > 0, after
		},
		Equal:             func(a, b any) bool { return a.(*prefix).equal(b.(*prefix)) },
		DescribeOperation: func(input, _ any) string { return input.(*step).describe() },
		DescribeState:     func(p any) string { return p.(*prefix).describe() },
	}
}

func (s *step) describe() string {
	switch {
	case s.atFloor:
		return "durable up to here"
	case s.atEnd:
		return "the end"
	default:
		return s.op.describe()
	}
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

// Operations converts the history of one key.
func Operations(ops []Op) []porcupine.Operation {
	var converted []porcupine.Operation
	add := func(s *step, call, end time.Duration) {
		converted = append(converted, porcupine.Operation{
			ClientId: s.op.Client, Input: s, Call: int64(call), Return: int64(end),
		})
	}
	var unknown []*step
	var last time.Duration
	for i := range ops {
		op := &ops[i]
		s := &step{op: op}
		if op.Unknown {
			unknown = append(unknown, s)
			add(s, op.Call, never)
			continue
		}
		if op.Kind == Rewind {
			s.past = &past{known: map[item]bool{}}
			floor := min(op.Floor, op.Call)
			add(&step{op: op, past: s.past, atFloor: true}, floor, floor)
		}
		add(s, op.Call, op.Return)
		last = max(last, op.Return)
	}
	if len(unknown) > 0 {
		pairTwins(unknown)
		add(&step{op: &Op{}, atEnd: true}, last+1, last+1)
	}
	return converted
}

func pairTwins(unknown []*step) {
	type effect struct {
		kind  Kind
		field int
	}
	latest := map[effect]*step{}
	slices.SortStableFunc(unknown, func(a, b *step) int { return cmp.Compare(a.op.Call, b.op.Call) })
	for _, s := range unknown {
		kind := s.op.Kind
		if kind == Incr || kind == Delete || kind == HIncr || kind == HDel {
			same := effect{kind: kind, field: s.op.Field}
			s.twin = latest[same]
			latest[same] = s
		}
	}
}
