package sim

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/swat"
)

// checkRun closes the history, and makes the checks that need all of it.
func checkRun(w *world) error {
	wholeRing := &cluster.Shard{Last: math.MaxUint32}
	w.history = append(w.history, w.losses.endRewinds(wholeRing)...)
	for _, c := range w.clients {
		c.giveUpWrite()
	}
	historyErr := checkHistory(w)
	failuresErr := w.disturbances.checkFailures(w.failures, w.clients)
	return errors.Join(historyErr, failuresErr, w.firstBreach)
}

// checkHistory requires each key's history to be linearizable, and returns the first breach.
func checkHistory(w *world) error {
	ops := slices.Concat(w.history, w.losses.forgotten)
	for _, o := range w.failures {
		// The client is taken at its word that other failures have had no effect. Neither has a write that no primary
		// has logged. Each unknown outcome that is left out makes the check stricter, and halves its search.
		if o.Unknown && o.logged {
			ops = append(ops, o.Op)
		}
	}
	for i := range ops {
		w.allowForClocks(&ops[i])
	}
	mayForget := w.keyspace.Mode == cluster.Cache
	breaches := history.Check(ops, mayForget)
	if len(breaches) == 0 {
		return nil
	}
	if w.trace != nil {
		tellBreach(w, breaches[0], mayForget)
	}
	return breaches[0]
}

// tellBreach adds to the story the operations that lead up to a breach.
func tellBreach(w *world, breach *history.Breach, mayForget bool) {
	onset := breach.Onset(mayForget)
	slices.SortStableFunc(breach.Ops, func(a, b history.Op) int { return cmp.Compare(a.Return, b.Return) })
	for _, op := range breach.Ops {
		if op.Call <= onset {
			w.logf("%v", op)
		}
	}
	w.logf("no order explains what had returned by %v", onset)
}

// observeChange tells the checks and the statistics of a change in a shard's configuration.
func observeChange(w *world, before, after *cluster.Shard) {
	droppedCopy := len(after.InSync) < len(before.InSync) && len(after.Copies) == len(before.Copies)
	delaysLinger := !w.faultless && w.now < faultTime+noticeTime
	impatientSwat := w.electionPatience < swat.DefaultPatience
	if droppedCopy && (delaysLinger || impatientSwat) {
		w.disturbances.noteFault() // Either can cost a copy its place in the in-sync set, with no other fault.
	}

	switch {
	case before.Leader() != after.Leader() && after.Primary != "":
		observeElection(w, before, after)
	case before.Last != after.Last:
		w.stats.Splits++
	case before.Move.To != "" && after.Move.To == "" && slices.Contains(after.Copies, before.Move.To):
		w.stats.Moves++
	}
	if after.Active {
		w.history = append(w.history, w.losses.endRewinds(after)...)
	}
}

func observeElection(w *world, before, after *cluster.Shard) {
	w.stats.Elections++
	if after.Primary == after.Successor {
		w.stats.Handovers++
	}
	lease := after.Assured(w.zooKeeper.currentKeyspace()).Lease
	w.elections = append(w.elections, history.Span{From: w.now, To: w.now + lease})
	allowForLoss(w, before, after.Primary)
}
