package sim

import (
	"maps"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/swat"
)

// keyspaceMemory is so little that a node that joins leads to few splits.
const keyspaceMemory = 48 << 20

// zooKeeper is one consistent store. Its clients see it late, and each part of it late by its own amount.
type zooKeeper struct {
	*host
	// state has slices and maps that are replaced, and never changed. The views that sessions hold share them.
	state    cluster.View
	sessions []*session

	// changes counts the changes of the state, other than those of reports.
	changes int
	// The answers of isReady and isIdle are slow to work out, so they are kept until the next change.
	ready memo
	idle  memo
}

func (z *zooKeeper) start(at *host, keyspace cluster.Keyspace) {
	z.host = at
	z.state.Reports = map[string]cluster.Reports{}
	_ = z.state.Catalog.Add(keyspace)
	z.currentKeyspace().Memory = keyspaceMemory
}

// currentKeyspace returns the keyspace with the operator's changes. The scenario has it as it was created.
func (z *zooKeeper) currentKeyspace() *cluster.Keyspace { return &z.state.Catalog.Keyspaces[0] }

// isReady reports whether all shards serve, with all their copies in sync.
func (z *zooKeeper) isReady() bool {
	return z.ready.get(z.changes, func() bool { return z.state.Ready(&z.keyspace) })
}

// isIdle reports whether no move, split or handover is under way or called for.
func (z *zooKeeper) isIdle() bool {
	return z.idle.get(z.changes, func() bool { return placement.Idle(&z.state) })
}

// memo is an answer about one version of ZooKeeper's state.
type memo struct {
	version int
	answer  bool
}

func (m *memo) get(version int, compute func() bool) bool {
	if m.version != version {
		*m = memo{version: version, answer: compute()}
	}
	return m.answer
}

// publish sends the state to every session.
func (z *zooKeeper) publish() {
	z.changes++
	for _, s := range z.sessions {
		s.notify(z.state)
	}
}

// publishReports sends the state to the members of SWAT, since only they watch the nodes' reports.
func (z *zooKeeper) publishReports() {
	for _, s := range z.sessions {
		if s.node == nil {
			s.notify(z.state)
		}
	}
}

func (z *zooKeeper) setReports(node string, reports cluster.Reports) {
	z.state.Reports = maps.Clone(z.state.Reports)
	z.state.Reports[node] = reports
}

// setNode adds a node's registration, or replaces it.
func (z *zooKeeper) setNode(node cluster.Node) {
	nodes := without(z.state.Nodes, func(other cluster.Node) bool { return other.Node == node.Node })
	nodes = append(nodes, node)
	slices.SortFunc(nodes, func(a, b cluster.Node) int { return strings.Compare(a.Node, b.Node) })
	z.state.Nodes = nodes
}

// addMember puts a member of SWAT last in line for the leadership.
func (z *zooKeeper) addMember(member cluster.Swat) {
	z.state.Swat = append(slices.Clone(z.state.Swat), member)
}

// removeEphemerals deletes all that lasts only as long as the session of a node or a member.
func (z *zooKeeper) removeEphemerals(name string) {
	z.state.Swat = without(z.state.Swat, func(member cluster.Swat) bool { return member.Name == name })
	z.state.Nodes = without(z.state.Nodes, func(node cluster.Node) bool { return node.Node == name })
	z.setReports(name, cluster.Reports{})
}

// without is like slices.DeleteFunc, but leaves its argument as it is.
func without[T any](elements []T, unwanted func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(elements), unwanted)
}

// editCatalog changes the keyspace or the rules for placement, as an operator's command does.
func (z *zooKeeper) editCatalog(change func(*cluster.Keyspace, *cluster.Placement)) {
	catalog := &z.state.Catalog
	catalog.Keyspaces = slices.Clone(catalog.Keyspaces)
	catalog.Revision++
	change(z.currentKeyspace(), &catalog.Placement)
	z.publish()
}

// maybeApply is a transaction of the SWAT leader. It has no effect if the leader's session has ended, or if the shard
// has changed since the leader's decision. A change of terms also requires that the catalog has not changed.
func (z *zooKeeper) maybeApply(memberID int, decidedOn *cluster.View, change swat.Change) {
	if !slices.ContainsFunc(z.state.Swat, func(member cluster.Swat) bool { return member.PID == memberID }) {
		return
	}
	if decidedOn.ChangesTerms(&change.Shard) && decidedOn.Catalog.Revision != z.state.Catalog.Revision {
		return
	}
	before := z.state.Shard(change.Shard.ID)
	z.state.Shards = swat.Apply(z.state.Shards, change)
	after := z.state.Shard(change.Shard.ID)
	if before != nil && before.Version == after.Version {
		return
	}

	if len(z.state.Shards) > 1 {
		z.logf("shard %d, epoch %d: %s", after.ID.Index, after.Epoch, change.Why)
	} else {
		z.logf("epoch %d: %s", after.Epoch, change.Why)
	}
	if before != nil {
		observeChange(z.world, before, after)
	}
	z.losses.maybeSettlePromise(&z.state)
	z.publish()
}
