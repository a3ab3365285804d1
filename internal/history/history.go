// Package history checks what clients saw against the promise: each key behaves as one register.
package history

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// Kind says what an operation was.
type Kind uint8

// The kinds. Values are positive integers, so that Incr works on any of them.
const (
	Get Kind = iota
	Set
	SetIfAbsent
	Incr
	Delete
	// Rewind is no client's: it marks a loss that the keyspace's durability allows. Any value may follow.
	Rewind
)

var kindNames = [...]string{"get", "set", "set-if-absent", "incr", "delete", "rewind"}

func (k Kind) String() string { return kindNames[k] }

// Absent stands for a key that does not exist.
const Absent = 0

const anything = -1

// Op is one operation that may have had an effect. Its times are on one clock for all clients.
type Op struct {
	Client int    `json:"client"`
	Kind   Kind   `json:"kind"`
	Key    string `json:"key"`
	// Value is the one written, the one read, or the sum.
	Value int64 `json:"value"`
	// Done tells that a SetIfAbsent has set the key, or that a Delete has found it.
	Done bool `json:"done,omitempty"`
	// Unknown marks a write that may take effect at any time after its call, or never.
	Unknown bool          `json:"unknown,omitempty"`
	Call    time.Duration `json:"call"`
	Return  time.Duration `json:"return"`
}

func (op Op) String() string {
	return fmt.Sprintf("%v..%v client %d: %s", op.Call, op.Return, op.Client, op.describe())
}

func (op Op) describe() string {
	switch {
	case op.Unknown:
		return fmt.Sprintf("%v %s %d, outcome unknown", op.Kind, op.Key, op.Value)
	case op.Kind == SetIfAbsent || op.Kind == Delete:
		return fmt.Sprintf("%v %s %d: %v", op.Kind, op.Key, op.Value, op.Done)
	}
	return fmt.Sprintf("%v %s %d", op.Kind, op.Key, op.Value)
}

// step returns the states that can follow when op takes effect in a state: none if it cannot.
func (op *Op) step(state int64) []any {
	present, absent := state != Absent, state == Absent || state == anything
	when := func(possible bool, next int64) []any {
		if possible {
			return []any{next}
		}
		return nil
	}
	switch op.Kind {
	case Get:
		return when(state == anything || state == op.Value, op.Value)
	case Set:
		return when(true, op.Value)
	case SetIfAbsent:
		return append(when(absent && (op.Done || op.Unknown), op.Value), when(present && !op.Done, state)...)
	case Delete:
		return when(op.Unknown || (op.Done && present) || (!op.Done && absent), Absent)
	case Incr:
		if op.Unknown {
			return append(when(state == anything, anything), when(state != anything, state+1)...)
		}
		return when(state == anything || state+1 == op.Value, op.Value)
	default:
		return when(true, anything)
	}
}

// Model returns the behaviour of one key. A forgetful one, in a cache, may be found absent at any time.
func Model(forgetful bool) porcupine.Model {
	model := porcupine.NondeterministicModel{
		Init: func() []any { return []any{int64(Absent)} },
		Step: func(state, input, _ any) []any {
			op := input.(*Op)
			if forgetful {
				return append(op.step(state.(int64)), op.step(Absent)...)
			}
			return op.step(state.(int64))
		},
		DescribeOperation: func(input, _ any) string { return input.(*Op).describe() },
	}
	return model.ToModel()
}

// Operations converts the history of one key.
func Operations(ops []Op) []porcupine.Operation {
	converted := make([]porcupine.Operation, len(ops))
	for i := range ops {
		op := &ops[i]
		converted[i] = porcupine.Operation{ClientId: op.Client, Input: op, Call: int64(op.Call), Return: int64(op.Return)}
		if op.Unknown {
			converted[i].Return = math.MaxInt64
		}
	}
	return converted
}

// Breach is the history of a key that no order of its operations explains, or none that was found in time.
type Breach struct {
	Key       string
	Ops       []Op
	Undecided bool
}

func (b *Breach) Error() string {
	if b.Undecided {
		return fmt.Sprintf("the history of %s, with %d operations, could not be checked in time", b.Key, len(b.Ops))
	}
	return fmt.Sprintf("the history of %s, with %d operations, is not linearizable", b.Key, len(b.Ops))
}

// ByKey splits a history.
func ByKey(ops []Op) map[string][]Op {
	keys := map[string][]Op{}
	for _, op := range ops {
		keys[op.Key] = append(keys[op.Key], op)
	}
	return keys
}

// Check returns the breaches in a history whose keys all start absent.
func Check(ops []Op, forgetful bool) (breaches []*Breach) {
	keys, model := ByKey(ops), Model(forgetful)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if result := porcupine.CheckOperationsTimeout(model, Operations(keys[key]), 5*time.Minute); result != porcupine.Ok {
			breaches = append(breaches, &Breach{key, keys[key], result == porcupine.Unknown})
		}
	}
	return breaches
}
