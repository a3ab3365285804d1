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

	reads, writes bool
	cause         string // why not both, if that is known
	inSync        int    // the fewest copies that have been seen in sync
	settled       bool   // asking again would change nothing

	handover bool
	applied  string // by the copy that held the lease when last asked
}

// newShardCheck settles at once what the configuration shows not to serve.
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
	for pause := time.Duration(0); ; pause = min(max(2*pause, firstPause), longestPause) {
		open = slices.DeleteFunc(open, func(c *shardCheck) bool { return c.settled })
		if len(open) == 0 {
			return
		}
		time.Sleep(pause)
		waited := time.Since(began) // taken first, so that a slow answer does not use up the patience
		reports := s.askAbout(open, pause == 0)
		for _, c := range open {
			c.take(reports)
			c.settled = c.settled || waited >= patienceFor(c.keyspace.Lease, c.handover)
		}
	}
}

// copyReports holds one round of answers, by the names of the nodes.
type copyReports map[string]*nodeReport

type nodeReport struct {
	stuck  bool // some of its workers are
	copies map[copyName]*wire.CopyStats
}

type copyName struct {
	keyspace string
	shard    uint32
}

// askAbout asks the nodes that hold some shards. At first, the stats that the survey has will do.
func (s *Survey) askAbout(checks []*shardCheck, first bool) copyReports {
	wanted := map[cluster.Member]bool{}
	for _, c := range checks {
		for _, m := range c.shard.InSync {
			wanted[m] = true
		}
	}
	reports := copyReports{}
	var addrs []string
	for addr, answer := range s.Answers {
		if first && answer.Stats != nil {
			reports.add(answer)
		} else if wanted[answer.Node] {
			addrs = append(addrs, addr)
		}
	}
	for _, answer := range probe(context.Background(), s.Caller, addrs, wire.ForStats).Answers {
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
		report.copies[copyName{stats.Keyspace, stats.Shard}] = stats
	}
	r[answer.Node.Node] = report
}

// take judges the shard by one round of answers. Any copy in sync may lead by now.
func (c *shardCheck) take(reports copyReports) {
	var leader *wire.CopyStats
	var leaderNode, unheard, fault string
	for _, m := range c.shard.InSync {
		report := reports[m.Node]
		var stats *wire.CopyStats
		if report != nil {
			stats = report.copies[copyName{c.keyspace.Name, c.shard.ID.Index}]
		}
		if stats == nil {
			if report == nil || report.stuck {
				unheard = m.Node
			}
			continue
		}
		c.handover = c.handover || stats.Handover
		if stats.Fault != "" {
			fault = fmt.Sprintf("its copy on %s is held up: %s", m.Node, stats.Fault)
		}
		if stats.Serving || (stats.Primary && leader == nil) {
			leader = stats
			leaderNode = m.Node
		}
	}

	c.reads = leader != nil && leader.Serving
	if c.reads {
		c.judgeWrites(leader, leaderNode)
	} else {
		c.cause = c.whyNoLease(leaderNode)
	}
	switch {
	case c.writes:
	case unheard != "":
		c.cause = unheard + " does not answer for its copy: if that lasts, a worker is stuck, so restart the node"
		c.settled = true // the wait for that answer was longer than the patience
	case fault != "":
		c.cause = fault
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
