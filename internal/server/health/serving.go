package health

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// This file finds out whether shards serve. Their configurations cannot tell: a lease lapses, and a log stalls, without
// any write to ZooKeeper.
//
// The invariant: a shard passes only if, while the status was being made, one of its copies held the serving lease and
// either would have taken a write with none outstanding, or had made writes visible since it was last asked.

const (
	leastPatience = 500 * time.Millisecond
	mostPatience  = 10 * time.Second
	firstPause    = 2 * time.Millisecond
	longestPause  = 100 * time.Millisecond
)

// patienceFor returns for how long a shard may hold requests up before that is a problem. A busy host lets a lease
// lapse for a moment, and a handover has to wait one out.
func patienceFor(lease time.Duration, handover bool) time.Duration {
	if handover {
		return min(clock.Stretch(lease)+ProbeTimeout, mostPatience)
	}
	return min(max(2*lease, leastPatience), ProbeTimeout)
}

// shardCheck is what has been found out about one shard.
type shardCheck struct {
	keyspace *cluster.Keyspace
	shard    *cluster.Shard

	// reads means that a copy held the serving lease when last asked.
	reads bool
	// writes means that this copy also takes writes.
	writes bool
	// cause says why reads or writes is false, if that is known.
	cause string
	// inSync is the fewest copies that have been seen in sync.
	inSync int
	// settled means that asking again would change nothing.
	settled bool

	// handover means that one has been seen under way, so the shard gets more patience.
	handover bool
	// applied is the position of the copy that held the lease when last asked. A change of it shows progress.
	applied string
}

// newShardCheck returns a check that is settled already if the shard cannot serve: it is not active, or a node that it
// needs is down.
func (s *Survey) newShardCheck(keyspace *cluster.Keyspace, shard *cluster.Shard) *shardCheck {
	c := &shardCheck{keyspace: keyspace, shard: shard, inSync: len(shard.InSync)}
	c.handover = shard.Successor != "" && shard.Stalls == 0
	silent := func(m cluster.Member) bool { return s.AnswerOf(m) == nil }
	c.settled = (!shard.Active && !c.handover) || slices.ContainsFunc(shard.InSync, silent)
	return c
}

// examine asks the nodes about their copies, until each shard has passed or has been held up for too long.
func (s *Survey) examine(checks []*shardCheck) {
	began := time.Now()
	open := slices.Clone(checks)
	var pause time.Duration
	for {
		open = slices.DeleteFunc(open, func(c *shardCheck) bool { return c.settled })
		if len(open) == 0 {
			return
		}
		time.Sleep(pause)
		waited := time.Since(began) // taken first, so that a slow answer does not use up the patience
		firstRound := pause == 0
		reports := s.askAbout(open, firstRound)
		for _, c := range open {
			c.judge(reports)
			if waited >= patienceFor(c.keyspace.Lease, c.handover) {
				c.settled = true
			}
		}
		pause = min(max(2*pause, firstPause), longestPause)
	}
}

// copyReports holds one round of answers, by the names of the nodes.
type copyReports map[string]*nodeReport

type nodeReport struct {
	stuck  bool // some of its workers have not answered
	copies map[copyName]*wire.CopyStats
}

type copyName struct {
	keyspace string
	shard    uint32
}

// askAbout asks the nodes that hold some shards. In the first round, the stats that the survey has will do.
func (s *Survey) askAbout(checks []*shardCheck, firstRound bool) copyReports {
	wanted := map[cluster.Member]bool{}
	for _, c := range checks {
		for _, m := range c.shard.InSync {
			wanted[m] = true
		}
	}
	reports := copyReports{}
	var addrs []string
	for addr, answer := range s.Answers {
		if firstRound && answer.Stats != nil {
			reports.add(answer)
		} else if wanted[answer.Node] {
			addrs = append(addrs, addr)
		}
	}
	fresh := probe(context.Background(), s.Caller, addrs, wire.ForStats)
	for _, answer := range fresh.Answers {
		reports.add(answer)
	}
	return reports
}

func (r copyReports) add(answer *wire.Welcome) {
	if answer.Stats == nil {
		return
	}
	report := &nodeReport{stuck: len(answer.Stats.StuckWorkers) > 0, copies: map[copyName]*wire.CopyStats{}}
	for i := range answer.Stats.Copies {
		stats := &answer.Stats.Copies[i]
		report.copies[copyName{keyspace: stats.Keyspace, shard: stats.Shard}] = stats
	}
	r[answer.Node.Node] = report
}

// shardReport is what one round of answers says of the copies of a shard that are in sync.
type shardReport struct {
	// leader is the copy that serves, or else one that takes itself for the primary, or nil.
	leader     *wire.CopyStats
	leaderNode string
	// unheard is a node that has not answered for its copy, if any.
	unheard string
	// fault describes a copy that is held up, if any.
	fault string
	// handover means that some copy knows of one.
	handover bool
}

// about gathers the answers for one shard. Any copy in sync may lead by now, whatever the configuration says.
func (r copyReports) about(keyspace string, shard *cluster.Shard) (found shardReport) {
	name := copyName{keyspace: keyspace, shard: shard.ID.Index}
	for _, member := range shard.InSync {
		node := r[member.Node]
		if node == nil {
			found.unheard = member.Node
			continue
		}
		stats := node.copies[name]
		if stats == nil {
			if node.stuck {
				found.unheard = member.Node
			}
			continue
		}
		found.handover = found.handover || stats.Handover
		if stats.Fault != "" {
			found.fault = fmt.Sprintf("its copy on %s is held up: %s", member.Node, stats.Fault)
		}
		if stats.Serving || (stats.Primary && found.leader == nil) {
			found.leader = stats
			found.leaderNode = member.Node
		}
	}
	return found
}

// judge updates the check by one round of answers.
func (c *shardCheck) judge(reports copyReports) {
	report := reports.about(c.keyspace.Name, c.shard)
	c.handover = c.handover || report.handover
	c.reads = report.leader != nil && report.leader.Serving
	if c.reads {
		c.judgeWrites(report.leader, report.leaderNode)
	} else {
		c.cause = c.whyNoLease(report.leaderNode)
	}
	if c.writes {
		return
	}
	// Trouble with one copy says more than its effect on the primary does.
	if report.unheard != "" {
		c.cause = report.unheard + " does not answer for its copy: " +
			"if that lasts, a worker is stuck, so restart the node"
		c.settled = true // the wait for that answer was longer than the patience
	} else if report.fault != "" {
		c.cause = report.fault
	}
}

func (c *shardCheck) judgeWrites(leader *wire.CopyStats, node string) {
	if leader.InSync != 0 {
		c.inSync = min(c.inSync, leader.InSync)
	}
	progress := c.applied != "" && c.applied != leader.Applied
	c.applied = leader.Applied
	switch {
	case leader.Refusal != "":
		c.cause = fmt.Sprintf("%s refuses them: %s", node, leader.Refusal)
		c.settled = true
	case c.inSync < c.keyspace.MinCopies:
		c.settled = true
	case leader.Congested && !progress:
		c.cause = node + " makes writers wait for a disk or a secondary that is behind"
	case leader.Backlog && !progress:
		c.cause = fmt.Sprintf("those that %s has logged wait for a secondary or a disk", node)
	default:
		c.writes = true
		c.settled = true
	}
}

func (c *shardCheck) whyNoLease(primary string) string {
	switch {
	case c.handover:
		return "its handover does not come to an end: check that a SWAT member runs, and see the nodes' logs"
	case primary == "":
		return "none of its copies leads"
	case c.shard.Tenured:
		return primary + " has no serving lease: check that it reaches ZooKeeper"
	}
	return primary + " has no serving lease: check that it and its secondaries reach each other"
}
