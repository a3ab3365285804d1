package swat

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// reviewRequest handles a primary's request for another in-sync set. As a rule, it is granted.
//
// The exception is a primary that would keep too few copies to accept writes, while the secondaries that it has lost
// are enough by themselves, and are registered. If those report that they have lost the primary too, it is the primary
// that is cut off, and it is replaced. They get one patience to report that.
func (r *round) reviewRequest(k *cluster.Keyspace, s *cluster.Shard, request *cluster.Report) (why string) {
	sides := r.countSides(s, request)
	switch {
	case sides.withPrimary >= k.MinCopies || sides.apart < k.MinCopies:
		return r.grantRequest(s, request)
	case sides.accusing >= k.MinCopies:
		why = fmt.Sprintf("%s is cut off from its secondaries", s.Primary)
		r.depose(s)
		return why
	}
	expired := r.timers.run(shardTimer(awaitAccusations, s), r.patience)
	if !expired {
		return ""
	}
	return r.grantRequest(s, request)
}

// sides counts the copies on either side of what may be a partition.
type sides struct {
	withPrimary int // the copies that the primary wants, itself included, less those that accuse it
	apart       int // the running members of the in-sync set that it does not want, or that accuse it
	accusing    int // the members that accuse it
}

func (r *round) countSides(s *cluster.Shard, request *cluster.Report) sides {
	count := sides{withPrimary: len(request.Want)}
	for _, m := range s.InSync {
		wanted := slices.Contains(request.Want, m)
		switch {
		case r.accuses(m, s):
			count.apart++
			count.accusing++
			if wanted {
				count.withPrimary-- // the primary has yet to notice
			}
		case !wanted && r.view.Running(m):
			count.apart++
		}
	}
	return count
}

// grantRequest gives a primary the in-sync set that it asks for, as far as it can. The write raises the version even if
// nothing else changes, which is how the primary learns that a proposal was declined.
func (r *round) grantRequest(s *cluster.Shard, request *cluster.Report) (why string) {
	wanted := slices.Concat([]cluster.Member{s.Leader()}, request.Want)
	s.InSync = r.admissible(s, wanted, s.InSync)
	why = fmt.Sprintf("in sync, as the primary asks: %v", nodesOf(s.InSync))
	if s.Split.Index == 0 {
		return why
	}
	s.Split.Twins = r.admissible(s, request.WantTwins, s.Split.Twins)
	return fmt.Sprintf("%s, with the twins %v", why, nodesOf(s.Split.Twins))
}

// admissible returns the wanted members that may be in a set: one run at most of each node that is to hold the shard,
// and a newcomer only while it is registered.
func (r *round) admissible(s *cluster.Shard, wanted, current []cluster.Member) (admitted []cluster.Member) {
	for _, m := range wanted {
		if hasNode(admitted, m.Node) || !slices.Contains(s.Copies, m.Node) {
			continue
		}
		if slices.Contains(current, m) || r.view.Running(m) {
			admitted = append(admitted, m)
		}
	}
	return admitted
}

func hasNode(members []cluster.Member, node string) bool {
	return slices.ContainsFunc(members, func(m cluster.Member) bool { return m.Node == node })
}

func nodesOf(members []cluster.Member) (nodes []string) {
	for _, m := range members {
		nodes = append(nodes, m.Node)
	}
	return nodes
}
