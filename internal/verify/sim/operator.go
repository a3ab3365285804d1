package sim

import (
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const maxMachines = 5

// edit changes the catalog.
func (w *world) edit(change func(*cluster.Keyspace, *cluster.Placement)) {
	catalog := &w.zooKeeper.state.Catalog
	catalog.Keyspaces = slices.Clone(catalog.Keyspaces)
	catalog.Revision++
	change(&catalog.Keyspaces[0], &catalog.Placement)
	w.zooKeeper.publish(false)
}

// reshape asks for one random change now, and plans the next, until the world is calm.
func (w *world) reshape() {
	if w.calm || len(w.zooKeeper.state.Shards) == 0 {
		return
	}
	name := pick(w, w.machines...).name
	w.edit(func(k *cluster.Keyspace, p *cluster.Placement) {
		switch w.random.IntN(6) {
		case 0:
			if len(w.machines) < maxMachines {
				w.logf("a node joins")
				w.addMachine()
			}
		case 1:
			w.logf("%s is drained, and no other", name)
			p.Draining = []string{name}
		case 2:
			k.Copies = 1 + w.random.IntN(3)
			k.MinCopies = min(k.MinCopies, k.Copies)
			w.logf("there are to be %d copies", k.Copies)
		case 3:
			shard := pick(w, w.zooKeeper.state.Shards...).ID.Index
			w.logf("shard %d is pinned to %s", shard, name)
			k.Pinned = map[uint32]string{shard: name}
		default:
			k.MinShards = pick(w, 2, 2, 4)
			w.logf("there are to be %d shards", k.MinShards)
		}
	})
	w.after(w.upTo(3*time.Second), w.reshape)
}

// durabilities are in the order of their strength.
var durabilities = []cluster.Durability{cluster.None, cluster.Async, cluster.Sync}

// changeTerms asks for a random durability and lease now, and plans the next change, until the world is calm.
func (w *world) changeTerms() {
	if w.calm {
		return
	}
	terms := cluster.Terms{
		Durability: pick(w, durabilities...),
		Lease:      pick(w, w.keyspace.Lease, w.keyspace.Lease, 100*time.Millisecond, longestLease),
	}
	w.setTerms(terms)
	w.after(w.upTo(pick(w, 500*time.Millisecond, 6*time.Second)), w.changeTerms)
}

// setTerms does what `keyspace set` does, and like that it may be refused.
func (w *world) setTerms(terms cluster.Terms) {
	state := &w.zooKeeper.state
	if state.CheckTermsCanChange(&state.Catalog.Keyspaces[0]) != nil {
		return
	}
	w.logf("an operator asks for %s, and a lease of %v", terms.Durability, terms.Lease)
	w.stats.TermChanges++
	w.edit(func(k *cluster.Keyspace, _ *cluster.Placement) { k.SetTerms(terms) })
	if slices.Index(durabilities, terms.Durability) < slices.Index(durabilities, w.promised) {
		w.promised = terms.Durability
	}
	w.settlePromise()
}

// settlePromise lets a stronger durability count from the moment at which the operator's command succeeds.
func (w *world) settlePromise() {
	if state := &w.zooKeeper.state; len(state.Shards) > 0 && !state.ChangingTerms() {
		w.promised = state.Catalog.Keyspaces[0].Durability
	}
}

// operate does what the manual tells an operator to, where the protocol must not decide by itself.
func (w *world) operate() (acted bool) {
	state := &w.zooKeeper.state
	for _, s := range state.Shards {
		if s.Primary != "" {
			continue
		}
		for _, member := range s.InSync {
			if report := state.Report(member.Node, &s); report != nil && report.Behind {
				w.logf("an operator restarts %s, which has dropped a record", member.Node)
				m := w.machineNamed(member.Node)
				m.node.crash()
				m.start()
				return true
			}
		}
		if !slices.ContainsFunc(s.InSync, func(m cluster.Member) bool { return w.machineNamed(m.Node).hasDiskOf(m) }) {
			acted = true
			w.edit(func(k *cluster.Keyspace, _ *cluster.Placement) {
				accepted := map[uint32]uint32{}
				maps.Copy(accepted, k.AcceptLoss)
				accepted[s.ID.Index], k.AcceptLoss = s.Epoch, accepted
			})
		}
	}
	return acted
}
