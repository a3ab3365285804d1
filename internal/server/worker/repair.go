//go:build ignore

package node

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// repairs are the copies that `hydractl cluster repair` is replacing.
//
// A member of the in-sync set may be promoted, so it must not lose its data. The copy therefore first stops following
// its primary, which has it taken out of the set like any secondary that has failed. Only when a view shows that is it
// replaced by an empty copy, which the primary fills as it would that of a new node.
type repairs struct {
	// stopped holds a *hostedCopy for each cluster.ShardID: the old copy, until the new one is in sync.
	// An entry belongs to that copy's worker.
	stopped sync.Map
}

// repair begins to replace a copy if it is asked to, and reports whether that is under way.
func (n *Node) repair(req *wire.RepairRequest) (underWay bool, err error) {
	if req == nil {
		return false, errors.New("malformed hello: it names no copy to repair")
	}
	return askCopy(n, req.Shard, func(now clock.Instant, c *hostedCopy) (bool, error) {
		_, underWay := n.repairs.stopped.Load(c.id)
		if underWay || !req.Begin {
			return underWay, nil
		}
		shard := c.Shard()
		if c.Leading() || shard.Primary != req.Source || !shard.Active || !c.InSync(shard.Epoch) {
			return false, fmt.Errorf("%s is not in sync as a secondary of %.70q", n.self.Node, req.Source)
		}
		n.log.Warn("replacing a copy, as an operator asks",
			zap.Stringer("shard", c.id), zap.String("source", req.Source))
		c.Stop(now)
		n.repairs.stopped.Store(c.id, c)
		return true, nil
	})
}

// follow takes the repairs of one worker further. It runs on that worker, before its copies are given the view.
func (r *repairs) follow(now clock.Instant, w *worker, view *cluster.View) {
	r.stopped.Range(func(_, value any) bool {
		old := value.(*hostedCopy)
		if old.worker == w && advanceRepair(now, old, view) {
			r.stopped.Delete(old.id)
		}
		return true
	})
}

func advanceRepair(now clock.Instant, old *hostedCopy, view *cluster.View) (over bool) {
	w, shard := old.worker, view.Shard(old.id)
	current := w.byID[old.id]
	if current == nil {
		return true // it has been moved away, or its keyspace dropped
	}
	if shard == nil || old.Shard().Newer(shard) {
		return false
	}
	inSync := slices.Contains(shard.InSync, w.node.self.Member)
	if current == old && !inSync {
		w.drop(now, old.id)
		w.host(old.id, w.newStore(old.id, old.Keyspace().DirectSet), 0)
	}
	return current != old && inSync
}
