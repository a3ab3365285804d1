package drill

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
)

// asyncLoss is how much of its latest writes a shard may lose under async, when all its copies die at once.
const asyncLoss = time.Second

// rewind is such a loss.
type rewind struct {
	killing history.Span  // from the first signal until the last node was dead
	back    time.Duration // by when the shard served again
	floor   time.Duration // writes that were acknowledged before this must survive
}

// setFloor counts from the last write that was acknowledged, not from the kill: a disk that lags holds writers up.
func (w *rewind) setFloor(ops []history.Op) {
	for _, op := range ops {
		if !op.Kind.Reads() && !op.Unknown && op.Return < w.killing.From {
			w.floor = max(w.floor, op.Call-asyncLoss)
		}
	}
}

func (w *rewind) span() history.Span { return history.Span{From: w.killing.From, To: w.back} }

// addTo returns the history with the loss in it. A write that was under way may have been seen, lost, and applied
// again by its retry, so it may appear twice.
func (w *rewind) addTo(ops []history.Op) []history.Op {
	extended := slices.Clone(ops)
	for _, op := range ops {
		if !op.Kind.Reads() && w.killing.Overlaps(history.Span{From: op.Call, To: op.Return}) {
			op.Unknown = true
			op.Done = false
			extended = append(extended, op)
		}
	}
	for key := range history.ByKey(ops) {
		extended = append(extended, history.Op{
			Client: scriptClient, Kind: history.Rewind, Key: key, Call: w.killing.From, Return: w.back, Floor: w.floor,
		})
	}
	return extended
}

// excused returns which of a ledger's missing entries the loss explains: those after the floor that no survivor from
// before the kill follows, since what survives is a prefix.
func (w *rewind) excused(entries []history.Op, missing []bool) []bool {
	excused := make([]bool, len(entries))
	for i, entry := range slices.Backward(entries) {
		if entry.Call > w.killing.To {
			continue
		}
		if entry.Return < w.floor || (!missing[i] && entry.Return < w.killing.From) {
			break
		}
		excused[i] = missing[i]
	}
	return excused
}
