package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// step is an operation as the search sees it. A Rewind is two steps: one at its floor, and the loss itself.
type step struct {
	op *Op
	// past is shared by the two steps of a Rewind, and nil for all others.
	past *past
	// atFloor marks the first step of a Rewind.
	atFloor bool
	// atEnd marks the step that follows all known ones. A write of unknown outcome that comes after it never happened.
	atEnd bool
	// equivalent is set only for a write of unknown outcome. It is the last such write before this one that would have
	// the very same effect.
	equivalent *step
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

// Operations converts the history of one key to the steps that Porcupine puts in order.
func Operations(ops []Op) []porcupine.Operation {
	var converted []porcupine.Operation
	add := func(s *step, call, end time.Duration) {
		converted = append(converted, porcupine.Operation{
			ClientId: s.op.Client,
			Input:    s,
			Call:     int64(call),
			Return:   int64(end),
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
		linkEquivalents(unknown)
		add(&step{op: &Op{}, atEnd: true}, last+1, last+1)
	}
	return converted
}

// linkEquivalents sets step.equivalent for the writes of unknown outcome that carry no value.
func linkEquivalents(unknown []*step) {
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
			s.equivalent = latest[same]
			latest[same] = s
		}
	}
}
