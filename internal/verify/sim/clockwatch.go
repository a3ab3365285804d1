package sim

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/wallclock"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// stepWatchInterval is the node's: how soon a step of the host's clock leads to a comparison.
const stepWatchInterval = 250 * time.Millisecond

// clockWatch wires a judge of wall clocks up as package clockwatch does.
type clockWatch struct {
	node      *node
	judge     wallclock.Judge
	comparing bool
	// informedIn is the last era in which the node has read a majority of right clocks. From then on it has no excuse
	// for going by a wrong time.
	informedIn int
	// misled is set if the last time that the node gave a primary, before it was informed, was wrong.
	misled bool
}

// comparison is one round of reading peers' clocks.
type comparison struct {
	asked, answered int
	samples         []wallclock.Sample
	right           int // of the samples that came in time
	decided         bool

	// As they were when it began. The judge discards a comparison during which its own clock has stepped.
	era       int
	wallError time.Duration
}

// agreedWall returns the time that the node goes by, or 0.
func (c *clockWatch) agreedWall() int64 {
	return c.judge.Verdict().Wall(c.node.clock(), c.node.wall())
}

func (c *clockWatch) follow(view *cluster.View) {
	c.judge.Follow(c.node.clock(), view, c.node.name)
	c.maybeCompare()
}

func (c *clockWatch) keepWatching() {
	c.maybeCompare()
	c.node.later(stepWatchInterval, c.keepWatching)
}

func (c *clockWatch) maybeCompare() {
	n := c.node
	if c.comparing || n.stopping || !c.judge.Due(n.clock(), n.wall()) {
		return
	}
	c.comparing = true
	peers := c.judge.Choose(n.clock(), n.wall())
	round := &comparison{asked: len(peers), era: n.era, wallError: n.wallError}
	for _, peer := range peers {
		c.sample(round, peer)
	}
	if len(peers) == 0 {
		c.decide(round)
	}
	n.later(n.until(n.clock().Add(wallclock.Timeout)), func() { c.decide(round) })
}

func (c *clockWatch) sample(round *comparison, member cluster.Member) {
	n := c.node
	peer := n.machineNamed(member.Node).node
	if peer.dead || peer.self != member {
		n.later(n.delay(n.latency), func() { c.countAnswer(round) }) // the connection is refused
		return
	}
	sent := n.clock()
	n.sendTo(&peer.process, func() {
		report := peer.clocks.judge.Report(peer.clock(), peer.wall())
		right := peer.wallError == 0
		peer.sendTo(&n.process, func() {
			round.samples = append(round.samples, wallclock.Sample{Sent: sent, Received: n.clock(), Report: report})
			if right && n.clock().Sub(sent) <= wallclock.Timeout {
				round.right++
			}
			c.countAnswer(round)
		})
	})
}

func (c *clockWatch) countAnswer(round *comparison) {
	round.answered++
	if round.answered == round.asked || wallclock.Decisive(c.node.clock(), c.node.wall(), round.samples, round.asked) {
		c.decide(round)
	}
}

func (c *clockWatch) decide(round *comparison) {
	if round.decided {
		return
	}
	n := c.node
	round.decided = true
	c.comparing = false
	c.judge.Decide(n.clock(), n.wall(), round.samples)
	if n.wallError == 0 {
		round.right++
	}
	void := round.era != n.era || round.wallError != n.wallError
	if round.right >= 2 && !void {
		c.informedIn = n.era
	}
	if next := c.judge.Next(); next < n.clock().Add(stepWatchInterval) && next != clock.Never {
		n.later(n.until(next), c.maybeCompare)
	}
}
