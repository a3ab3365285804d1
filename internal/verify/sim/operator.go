package sim

import (
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const maxMachines = 5

// operator makes planned changes. None of them is a fault, so none excuses a failed request.
type operator struct{ *world }

// startReshaping has moves go slowly enough for faults to strike them, and has dead nodes replaced within a run.
func (o operator) startReshaping() {
	o.zooKeeper.editCatalog(func(_ *cluster.Keyspace, p *cluster.Placement) {
		p.DeadAfter = 2 * time.Second
		p.Rate = 1 << 20
	})
	o.after(200*time.Millisecond+o.upTo(time.Second), o.keepReshaping)
}

// keepReshaping asks for one random change now, and plans the next, until the world is calm.
func (o operator) keepReshaping() {
	if o.calm || len(o.zooKeeper.state.Shards) == 0 {
		return
	}
	o.zooKeeper.editCatalog(o.reshape)
	o.after(o.upTo(3*time.Second), o.keepReshaping)
}

func (o operator) reshape(k *cluster.Keyspace, p *cluster.Placement) {
	node := pick(o, o.machines...).name
	switch o.intN(6) {
	case 0:
		if len(o.machines) < maxMachines {
			o.logf("a node joins")
			o.addMachine()
		}
	case 1:
		o.logf("%s is drained, and no other", node)
		p.Draining = []string{node}
	case 2:
		k.Copies = pick(o, 1, 2, 3)
		k.MinCopies = min(k.MinCopies, k.Copies)
		o.logf("there are to be %d copies", k.Copies)
	case 3:
		shard := pick(o, o.zooKeeper.state.Shards...).ID.Index
		o.logf("shard %d is pinned to %s", shard, node)
		k.Pinned = map[uint32]string{shard: node}
	default:
		k.MinShards = pick(o, 2, 2, 4)
		o.logf("there are to be %d shards", k.MinShards)
	}
}

func (o operator) stopDraining() {
	o.zooKeeper.editCatalog(func(_ *cluster.Keyspace, p *cluster.Placement) { p.Draining = nil })
}

// keepChangingTerms asks for a random durability and lease now, and plans the next change, until the world is calm.
func (o operator) keepChangingTerms() {
	if o.calm {
		return
	}
	durability := pick(o, durabilities...)
	lease := pick(o, o.keyspace.Lease, o.keyspace.Lease, 100*time.Millisecond, longestLease)
	o.maybeSetTerms(cluster.Terms{Durability: durability, Lease: lease})

	longestPause := pick(o, 500*time.Millisecond, 6*time.Second)
	o.after(o.upTo(longestPause), o.keepChangingTerms)
}

// maybeSetTerms does what `keyspace set` does, and like that command it may be refused.
func (o operator) maybeSetTerms(terms cluster.Terms) {
	z := &o.zooKeeper
	if z.state.CheckTermsCanChange(z.currentKeyspace()) != nil {
		return
	}
	o.logf("an operator asks for %s, and a lease of %v", terms.Durability, terms.Lease)
	o.stats.TermChanges++
	z.editCatalog(func(k *cluster.Keyspace, _ *cluster.Placement) { k.SetTerms(terms) })
	o.losses.weakenPromise(terms.Durability)
	o.losses.maybeSettlePromise(&z.state)
}

// maybeRescue does what the manual tells an operator to do for a shard with no primary, in the cases that the protocol
// must not decide by itself.
func (o operator) maybeRescue() (acted bool) {
	for _, s := range o.zooKeeper.state.Shards {
		if s.Primary != "" {
			continue
		}
		if m := o.findDroppedRecord(&s); m != nil {
			o.logf("an operator restarts %s, which has dropped a record", m.name)
			m.node.crash()
			m.start()
			return true
		}
		if !slices.ContainsFunc(s.InSync, o.diskIsLeft) {
			o.acceptLoss(&s)
			acted = true
		}
	}
	return acted
}

// findDroppedRecord returns a machine in sync that reports that it has dropped a record, or nil.
func (o operator) findDroppedRecord(s *cluster.Shard) *machine {
	for _, member := range s.InSync {
		if report := o.zooKeeper.state.Report(member.Node, s); report != nil && report.Behind {
			return o.machineNamed(member.Node)
		}
	}
	return nil
}

func (o operator) diskIsLeft(member cluster.Member) bool {
	return o.machineNamed(member.Node).hasDiskOf(member)
}

func (o operator) acceptLoss(s *cluster.Shard) {
	o.zooKeeper.editCatalog(func(k *cluster.Keyspace, _ *cluster.Placement) {
		accepted := map[uint32]uint32{} // Earlier views share the old map.
		maps.Copy(accepted, k.AcceptLoss)
		accepted[s.ID.Index] = s.Epoch
		k.AcceptLoss = accepted
	})
}
