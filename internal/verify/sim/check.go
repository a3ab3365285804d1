package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/server/replica"
	"github.com/hydradb/hydradb/internal/verify/history"
)

func (w *world) check() error {
	w.settleRewinds(&cluster.Shard{Last: math.MaxUint32})
	for _, c := range w.clients {
		if o := c.current; o != nil && !o.Kind.Reads() {
			o.then = func(outcome) {}
			c.fail(o, true, true)
		}
	}
	return errors.Join(w.checkHistory(), w.checkFailures(), w.firstBreach)
}

func (w *world) checkHistory() error {
	ops := slices.Concat(w.history, w.forgotten)
	for _, o := range w.failures {
		// The client is taken at its word that other failures have had no effect. Neither has a write that no primary
		// has logged, and each unknown outcome that is left out makes the check stricter and halves its search.
		if o.Unknown && o.logged {
			ops = append(ops, o.Op)
		}
	}
	for i := range ops {
		w.allowForClocks(&ops[i])
	}
	forgetful := w.keyspace.Mode == cluster.Cache
	breaches := history.Check(ops, forgetful)
	if len(breaches) == 0 {
		return nil
	}
	if w.trace != nil {
		w.tellBreach(breaches[0], forgetful)
	}
	return breaches[0]
}

func (w *world) tellBreach(breach *history.Breach, forgetful bool) {
	onset := breach.Onset(forgetful)
	slices.SortStableFunc(breach.Ops, func(a, b history.Op) int { return cmp.Compare(a.Return, b.Return) })
	for _, op := range breach.Ops {
		if op.Call <= onset {
			w.logf("%v", op)
		}
	}
	w.logf("no order explains what had returned by %v", onset)
}

func (w *world) compareCopies(s *cluster.Shard) error {
	if want := w.zooKeeper.state.Catalog.Keyspaces[0].Copies; len(s.InSync) != want {
		return fmt.Errorf("%d copies were asked for: %+v", want, *s)
	}
	copyOn := func(member cluster.Member) *replica.Replica {
		return w.machineNamed(member.Node).node.copyOf(s.ID).replica
	}
	// The deletion of an expired key may be on its way.
	w.runUntil(time.Second, func() bool {
		return !slices.ContainsFunc(s.InSync, func(member cluster.Member) bool {
			return copyOn(member).Applied() != copyOn(s.InSync[0]).Applied()
		})
	})
	var first []string
	for i, member := range s.InSync {
		var content []string
		records, _ := copyOn(member).Store.Snapshot()(nil, 1<<30)
		_ = record.Each(records, func(r *record.Record) error {
			if r.Kind != record.Put {
				r.Expiry = 0 // the clock, which a primary runs ahead of its log
			}
			content = append(content, fmt.Sprintf("%d %v %q %.20q %x %d %v",
				r.Kind, r.Position, r.Key, r.Value, layout.HashKey(r.Value), r.Expiry, r.Outcome))
			return nil
		})
		slices.Sort(content)
		if i == 0 {
			first = content
		} else if !slices.Equal(first, content) {
			return fmt.Errorf("the copies differ: the primary has %v, and %s has %v", first, member.Node, content)
		}
	}
	return nil
}
