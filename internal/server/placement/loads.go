package placement

import (
	"cmp"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// tally counts copies or primaries. The shards of a keyspace are of one size, except while they are being split.
type tally map[tallied]int

type tallied struct {
	keyspace uint32 // 0 for all
	node     string
}

func (t tally) add(keyspace uint32, node string, count int) {
	t[tallied{keyspace, node}] += count
	t[tallied{0, node}] += count
}

// lighter orders nodes by their count in a keyspace, and then by that in all.
func (t tally) lighter(keyspace uint32) func(a, b string) int {
	return func(a, b string) int {
		return cmp.Or(t[tallied{keyspace, a}]-t[tallied{keyspace, b}], t[tallied{0, a}]-t[tallied{0, b}])
	}
}

// gains reports whether passing one on evens its keyspace out or, overall, leaves that as even and evens all out.
// Each such step lowers a sum of squares, so they come to an end.
func (t tally) gains(keyspace uint32, from, to string, overall bool) bool {
	gap := t[tallied{keyspace, from}] - t[tallied{keyspace, to}]
	return gap > 1 || (overall && gap == 1 && t[tallied{0, from}]-t[tallied{0, to}] > 1)
}

// loads are those of the nodes, once the changes under way are done.
type loads struct {
	homes             []string
	racks             map[string]string
	copies, primaries tally
}

func measure(view *cluster.View) *loads {
	l := &loads{racks: map[string]string{}, copies: tally{}, primaries: tally{}}
	for _, n := range view.Nodes {
		l.racks[n.Node] = n.Rack
	}
	for _, n := range view.Homes() {
		l.homes = append(l.homes, n.Node)
	}
	for i := range view.Shards {
		if view.Catalog.WithID(view.Shards[i].ID.Keyspace) != nil {
			l.add(&view.Shards[i], 1)
		}
	}
	return l
}

func (l *loads) add(s *cluster.Shard, sign int) {
	for _, node := range s.Copies {
		if node != s.Move.From {
			l.copies.add(s.ID.Keyspace, node, sign)
		}
	}
	leader := cmp.Or(s.Successor, s.Primary)
	if leader == s.Move.From {
		leader = s.Move.To
	}
	l.primaries.add(s.ID.Keyspace, leader, sign)
}

func (l *loads) isHome(node string) bool { return slices.Contains(l.homes, node) }

// homesFrom returns the homes in a circle, so that equals take turns.
func (l *loads) homesFrom(first int) []string {
	first %= max(len(l.homes), 1)
	return slices.Concat(l.homes[first:], l.homes[:first])
}

func (l *loads) leastLeading(keyspace uint32, nodes []string) string {
	if len(nodes) == 0 {
		return ""
	}
	return slices.MinFunc(nodes, l.primaries.lighter(keyspace))
}

// crowding counts the other copies of a shard in a node's rack, leaving one out.
func (l *loads) crowding(s *cluster.Shard, node, without string) (count int) {
	for _, other := range s.Copies {
		if other != node && other != without && l.racks[node] != "" && l.racks[other] == l.racks[node] {
			count++
		}
	}
	return count
}

// newHome returns the best node for another copy of a shard, in place of one or not, or "" if there is none.
func (p *planner) newHome(k *cluster.Keyspace, s *cluster.Shard, replaced string) string {
	if home := p.bestHome(k, s, replaced); p.takesMore(k, home) {
		return home
	}
	return ""
}

// bestHome is newHome for a copy that must go somewhere, if need be to a faulty disk.
func (p *planner) bestHome(k *cluster.Keyspace, s *cluster.Shard, replaced string) string {
	homes := p.homesFrom(slices.Index(p.homes, s.Copies[0]) + 1)
	free := slices.DeleteFunc(homes, func(node string) bool { return slices.Contains(s.Copies, node) })
	if len(free) == 0 {
		return ""
	}
	return slices.MinFunc(p.withBestDisks(k, free), func(a, b string) int {
		return cmp.Or(p.crowding(s, a, replaced)-p.crowding(s, b, replaced), p.copies.lighter(k.ID)(a, b))
	})
}
