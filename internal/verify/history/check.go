package history

import (
	"fmt"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/anishathalye/porcupine"
)

// A search is given up at either limit.
const (
	searchTime   = 5 * time.Minute
	searchMemory = 8 << 30 // bytes, by an estimate
)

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

// Check returns the breaches in a history whose keys all start absent. A forgetful keyspace is a cache, which may lose
// any key at any time.
func Check(ops []Op, forgetful bool) (breaches []*Breach) {
	keys := ByKey(ops)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		result := search(keys[key], forgetful)
		if result != porcupine.Ok {
			breaches = append(breaches, &Breach{Key: key, Ops: keys[key], Undecided: result == porcupine.Unknown})
		}
	}
	return breaches
}

// search looks for an order of the operations on one key. A search may pass a rewind before it has collected all of
// that rewind's past. One that fails has tried everything up to there, so each repetition gets past one more rewind.
func search(ops []Op, forgetful bool) porcupine.CheckResult {
	operations := Operations(ops)
	result := searchOnce(operations, forgetful)
	for _, op := range ops {
		if op.Kind == Rewind && result == porcupine.Illegal {
			result = searchOnce(operations, forgetful)
		}
	}
	return result
}

// searchOnce runs Porcupine within the limits on time and memory.
func searchOnce(operations []porcupine.Operation, forgetful bool) porcupine.CheckResult {
	// For each step that it takes, the search may keep the states and a bit for every operation.
	const bytesPerState = 200
	spent := 0
	model := Model(forgetful)
	unbounded := model.Step
	model.Step = func(before, input, output any) (bool, any) {
		if spent > searchMemory {
			return false, before
		}
		possible, after := unbounded(before, input, output)
		if possible {
			states := after.(*prefix).states
			spent += len(operations)/8 + len(states)*bytesPerState
		}
		return possible, after
	}
	result := porcupine.CheckOperationsTimeout(model, operations, searchTime)
	if spent > searchMemory && result != porcupine.Ok {
		return porcupine.Unknown
	}
	return result
}

// Onset returns the earliest moment by which the history cannot be explained, which is where to begin reading it.
func (b *Breach) Onset(forgetful bool) time.Duration {
	var returns []time.Duration
	for _, op := range b.Ops {
		returns = append(returns, op.Return)
	}
	slices.Sort(returns)
	first := sort.Search(len(returns)-1, func(i int) bool {
		return search(asOf(b.Ops, returns[i]), forgetful) != porcupine.Ok
	})
	return returns[first]
}

// asOf returns what was known of a history at some moment.
func asOf(ops []Op, moment time.Duration) (known []Op) {
	for _, op := range ops {
		underWay := op.Return > moment
		if op.Call > moment || (underWay && op.Kind.Reads()) {
			continue
		}
		if underWay && op.Kind != Rewind {
			op.forgetOutcome()
		}
		known = append(known, op)
	}
	return known
}

func (op *Op) forgetOutcome() {
	op.Unknown = true
	op.Done = false
	op.Version = 0
}
