package worker

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Repair serves `hydractl cluster repair`. It begins to replace a secondary's copy if it is asked to, and reports
// whether that is under way.
//
// A member of the in-sync set may be promoted, so it must not lose its data. The copy therefore first stops following
// its primary, which has it taken out of the set like any secondary that has failed. Only when a view shows that is it
// replaced by an empty copy, which the primary fills as it would that of a new node.
func (p *Pool) Repair(req *wire.RepairRequest) (underWay bool, err error) {
	if req == nil {
		return false, errors.New("malformed hello: it names no copy to repair")
	}
	return Ask(p, req.Shard, func(now clock.Instant, c *HostedCopy) (bool, error) {
		underWay := c.worker.repairs[c.id] != nil
		if underWay || !req.Begin {
			return underWay, nil
		}
		err := c.worker.beginRepair(now, c, req.Source)
		return err == nil, err
	})
}

// beginRepair stops a copy, provided that the source which the operator trusts is still its primary.
func (w *worker) beginRepair(now clock.Instant, c *HostedCopy, source string) error {
	w.ownership.check()
	shard := c.Shard()
	if c.Leading() || shard.Primary != source || !shard.Active || !c.InSync(shard.Epoch) {
		return fmt.Errorf("%s is not in sync as a secondary of %.70q", w.Self.Node, source)
	}
	w.Log.Warn("replacing a copy, as an operator asks", zap.Stringer("shard", c.id), zap.String("source", source))
	c.Stop(now)
	w.repairs[c.id] = c
	return nil
}

// advanceRepairs runs before the copies are given a view, so that a new copy gets that view too.
func (w *worker) advanceRepairs(now clock.Instant, view *cluster.View) {
	for id, old := range w.repairs {
		over := w.advanceRepair(now, old, view)
		if over {
			delete(w.repairs, id)
		}
	}
}

func (w *worker) advanceRepair(now clock.Instant, old *HostedCopy, view *cluster.View) (over bool) {
	current := w.copies.find(old.id)
	if current == nil {
		return true // it has been moved away, or its keyspace dropped
	}
	shard := view.Shard(old.id)
	if shard == nil || old.Shard().Newer(shard) {
		return false // this view says nothing of the time since the copy was stopped
	}
	inSync := slices.Contains(shard.InSync, w.Self)
	replaced := current != old
	if !replaced && !inSync {
		w.dropCopy(now, old.id)
		w.addEmptyCopy(old.id, old.Keyspace().DirectSet)
	}
	return replaced && inSync
}
