package drill

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
)

// asyncLoss is how much of its latest writes a shard may lose under async, when all its copies die at once.
const asyncLoss = time.Second

// rewind is a loss of the latest writes, which takes the shard back to an earlier state.
type rewind struct {
	// killing lasts from the first signal until the last node was dead.
	killing history.Span
	// recovered is a time by which the shard served again.
	recovered time.Duration
	// floor limits the loss: writes that were acknowledged before it must survive.
	floor time.Duration
}

// setFloor counts from the last write that was acknowledged, not from the kill: a disk that lags holds writers up.
func (r *rewind) setFloor(ops []history.Op) {
	for _, op := range ops {
		if !op.Kind.Reads() && !op.Unknown && op.Return < r.killing.From {
			r.floor = max(r.floor, op.Call-asyncLoss)
		}
	}
}

func (r *rewind) span() history.Span { return history.Span{From: r.killing.From, To: r.recovered} }

// addTo returns the history with the loss in it. A write that was under way may have been seen, lost, and applied
// again by its retry, so it may appear twice.
func (r *rewind) addTo(ops []history.Op) []history.Op {
	extended := slices.Clone(ops)
	for _, op := range ops {
		if !op.Kind.Reads() && r.killing.Overlaps(history.Span{From: op.Call, To: op.Return}) {
			op.Unknown = true
			op.Done = false
			extended = append(extended, op)
		}
	}
	for key := range history.ByKey(ops) {
		extended = append(extended, history.Op{
			Client: scriptClient,
			Kind:   history.Rewind,
			Key:    key,
			Call:   r.killing.From,
			Return: r.recovered,
			Floor:  r.floor,
		})
	}
	return extended
}

// excused tells for each entry of a ledger whether it is missing and the rewind explains that. What survives is a
// prefix of the log, so it explains only entries after the floor that no survivor from before the kill follows.
func (r *rewind) excused(entries []history.Op, missing []bool) []bool {
	excused := make([]bool, len(entries))
	for i, entry := range slices.Backward(entries) {
		if entry.Call > r.killing.To {
			continue
		}
		survivedKill := !missing[i] && entry.Return < r.killing.From
		if entry.Return < r.floor || survivedKill {
			break
		}
		excused[i] = missing[i]
	}
	return excused
}
