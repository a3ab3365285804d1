package history

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"
)

// step is an operation as the search sees it. A Rewind is two steps: one at its floor, and the loss itself.
type step struct {
	op      *Op
	past    *past // of a Rewind
	atFloor bool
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
}

// then returns the prefix that is one step longer. It has no states if the step cannot come next.
func (p *prefix) then(next *step, forgetful bool) *prefix {
	if next.atFloor {
		return &prefix{states: p.states, collecting: append(slices.Clone(p.collecting), next.past)}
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
	return &prefix{states: distinct(states), collecting: p.collecting}
}

func (p *prefix) rewound(rewind *step, forgetful bool) *prefix {
	at := slices.Index(p.collecting, rewind.past)
	if at < 0 {
		return &prefix{}
	}
	next := &prefix{states: p.states, collecting: slices.Delete(slices.Clone(p.collecting), at, at+1)}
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
		// The search compares only prefixes of the same steps, and those collect the same pasts.
		Equal:             func(a, b any) bool { return slices.Equal(a.(*prefix).states, b.(*prefix).states) },
		DescribeOperation: func(input, _ any) string { return input.(*step).describe() },
		DescribeState:     func(p any) string { return p.(*prefix).describe() },
	}
}

func (s *step) describe() string {
	if s.atFloor {
		return "durable up to here"
	}
	return s.op.describe()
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
	converted := make([]porcupine.Operation, 0, len(ops))
	for i := range ops {
		op := &ops[i]
		input := &step{op: op}
		end := int64(op.Return)
		if op.Unknown {
			end = math.MaxInt64
		}
		if op.Kind == Rewind {
			input.past = &past{known: map[item]bool{}}
			floor := int64(min(op.Floor, op.Call))
			marker := &step{op: op, past: input.past, atFloor: true}
			converted = append(converted, porcupine.Operation{ClientId: op.Client, Input: marker, Call: floor, Return: floor})
		}
		call := int64(op.Call)
		converted = append(converted, porcupine.Operation{ClientId: op.Client, Input: input, Call: call, Return: end})
	}
	return converted
}
