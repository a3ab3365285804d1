package history

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

const searchLimit = 5 * time.Minute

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

// Check returns the breaches in a history whose keys all start absent.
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
	model := Model(forgetful)
	operations := Operations(ops)
	result := porcupine.CheckOperationsTimeout(model, operations, searchLimit)
	for _, op := range ops {
		if op.Kind == Rewind && result == porcupine.Illegal {
			result = porcupine.CheckOperationsTimeout(model, operations, searchLimit)
		}
	}
	return result
}
