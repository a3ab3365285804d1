package placement

import (
	"cmp"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// tally counts copies or primaries on each node. A count will do as a measure of load, since the shards of a keyspace
// are of one size, except while they are being split.
type tally map[tallyKey]int

type tallyKey struct {
	keyspace uint32 // or allKeyspaces
	node     string
}

// allKeyspaces stands for the sum over all keyspaces. Their ids begin at 1.
const allKeyspaces = 0

func (t tally) count(keyspace uint32, node string) int { return t[tallyKey{keyspace, node}] }

func (t tally) add(keyspace uint32, node string, count int) {
	t[tallyKey{keyspace, node}] += count
	t[tallyKey{allKeyspaces, node}] += count
}

// gap returns by how much one node's count is above another's.
func (t tally) gap(keyspace uint32, a, b string) int {
	return t.count(keyspace, a) - t.count(keyspace, b)
}

// lighterFirst orders nodes by their count in a keyspace, and then by their count in all keyspaces.
func (t tally) lighterFirst(keyspace uint32) func(a, b string) int {
	return func(a, b string) int {
		return cmp.Or(t.gap(keyspace, a, b), t.gap(allKeyspaces, a, b))
	}
}

// goal says which load a step must even out to be worth taking.
type goal uint8

const (
	evenKeyspace goal = iota // the load of the shard's own keyspace
	evenCluster              // that, or the load of all keyspaces together if the shard's own stays as even
)

// improves reports whether passing one copy or primary of a keyspace from one node to another serves a goal. Each such
// step lowers a sum of squares, so the steps come to an end.
func (t tally) improves(keyspace uint32, from, to string, g goal) bool {
	gap := t.gap(keyspace, from, to)
	return gap > 1 || (g == evenCluster && gap == 1 && t.gap(allKeyspaces, from, to) > 1)
}

// loads are what the nodes will hold and lead once the changes under way are done. They answer which node is best for
// one more copy or primary.
type loads struct {
	view      *cluster.View
	eligible  []string          // the nodes that can be given copies, sorted by name
	racks     map[string]string // by node
	copies    tally
	primaries tally
}

func measureLoads(view *cluster.View) *loads {
	l := &loads{view: view, racks: map[string]string{}, copies: tally{}, primaries: tally{}}
	for _, n := range view.Nodes {
		l.racks[n.Node] = n.Rack
	}
	for _, n := range view.EligibleNodes() {
		l.eligible = append(l.eligible, n.Node)
	}
	for i := range view.Shards {
		if view.Catalog.WithID(view.Shards[i].ID.Keyspace) != nil {
			l.add(&view.Shards[i])
		}
	}
	return l
}

func (l *loads) add(s *cluster.Shard)    { l.adjust(s, 1) }
func (l *loads) remove(s *cluster.Shard) { l.adjust(s, -1) }

func (l *loads) adjust(s *cluster.Shard, by int) {
	for _, node := range s.Copies {
		if node != s.Move.From {
			l.copies.add(s.ID.Keyspace, node, by)
		}
	}
	primary := cmp.Or(s.Successor, s.Primary)
	if primary == s.Move.From {
		primary = s.Move.To
	}
	l.primaries.add(s.ID.Keyspace, primary, by)
}

func (l *loads) isEligible(node string) bool { return slices.Contains(l.eligible, node) }

// takesMore reports whether a node may be given another copy or primary of a keyspace.
func (l *loads) takesMore(k *cluster.Keyspace, node string) bool {
	return l.isEligible(node) && l.view.DiskFor(k, node) == cluster.DiskGood
}

// eligibleFrom returns the eligible nodes in a circle that starts at an index, so that equals take turns.
func (l *loads) eligibleFrom(first int) []string {
	first %= max(len(l.eligible), 1)
	return slices.Concat(l.eligible[first:], l.eligible[:first])
}

// leastLeading returns the node among some that leads the fewest shards, or "" if there are no nodes.
func (l *loads) leastLeading(keyspace uint32, nodes []string) string {
	if len(nodes) == 0 {
		return ""
	}
	return slices.MinFunc(nodes, l.primaries.lighterFirst(keyspace))
}

// bestPrimary returns the node among some that should lead another shard, or "" if there are no nodes.
func (l *loads) bestPrimary(k *cluster.Keyspace, nodes []string) string {
	return l.leastLeading(k.ID, withBestDisks(l.view, k, nodes))
}

// rackMates counts the other copies of a shard that are in a node's rack, leaving out the copy on the node except.
func (l *loads) rackMates(s *cluster.Shard, node, except string) (count int) {
	for _, other := range s.Copies {
		if other != node && other != except && l.racks[node] != "" && l.racks[other] == l.racks[node] {
			count++
		}
	}
	return count
}

// bestNodeForCopy returns the best node for another copy of a shard, or "" if all eligible nodes have one. It goes by
// the state of the disks, then by racks, and then by load. The copy on the node replaced, if any, is about to go.
func (l *loads) bestNodeForCopy(k *cluster.Keyspace, s *cluster.Shard, replaced string) string {
	inTurn := l.eligibleFrom(slices.Index(l.eligible, s.Copies[0]) + 1)
	free := slices.DeleteFunc(inTurn, func(node string) bool { return slices.Contains(s.Copies, node) })
	if len(free) == 0 {
		return ""
	}
	lighterFirst := l.copies.lighterFirst(k.ID)
	return slices.MinFunc(withBestDisks(l.view, k, free), func(a, b string) int {
		return cmp.Or(l.rackMates(s, a, replaced)-l.rackMates(s, b, replaced), lighterFirst(a, b))
	})
}

// moveTarget is bestNodeForCopy for a copy that can wait for a good disk. It returns "" if no free node has one.
func (l *loads) moveTarget(k *cluster.Keyspace, s *cluster.Shard, replaced string) string {
	best := l.bestNodeForCopy(k, s, replaced)
	if !l.takesMore(k, best) {
		return ""
	}
	return best
}
