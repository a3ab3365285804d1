//go:build ignore

package node

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/wallclock"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// stepWatchInterval is how soon a step of the host's clock leads to a comparison. It is harmless meanwhile.
const stepWatchInterval = 250 * time.Millisecond

// clockWatch compares the node's wall clock with those of its peers.
type clockWatch struct {
	verdict atomic.Pointer[wallclock.Verdict] // the judge's, for the workers; nil before the first view

	mu      sync.Mutex
	judge   wallclock.Judge
	view    *cluster.View // the last that the judge has followed
	views   uint64        // its number
	leads   map[cluster.ShardID]wire.ClockLead
	changed chan struct{} // signalled for each view; nil until the watch runs
}

// read returns the lease clock and the time that the node goes by, which is 0 while its clock is unchecked.
func (c *clockWatch) read() (clock.Instant, int64) {
	now, wall := clock.Read()
	verdict := c.verdict.Load()
	if verdict == nil {
		return now, 0
	}
	return now, verdict.Wall(now, wall)
}

// follow takes a view from whichever worker comes to it first. All workers get the same views, and number them.
func (c *clockWatch) follow(number uint64, view *cluster.View, self string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if number <= c.views {
		return
	}
	c.views = number
	c.view = view
	c.judge.Follow(clock.Now(), view, self)
	c.verdict.Store(new(c.judge.Verdict()))
	cpu.Wake(c.changed)
}

func (c *clockWatch) report() wire.ClockReport {
	c.mu.Lock()
	defer c.mu.Unlock()
	report := c.judge.Report(clock.Read())
	for _, id := range slices.SortedFunc(maps.Keys(c.leads), cluster.ShardID.Compare) {
		report.Leads = append(report.Leads, c.leads[id])
	}
	return report
}

func (c *clockWatch) setLead(id cluster.ShardID, keyspace string, lead time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if lead == 0 {
		delete(c.leads, id)
		return
	}
	if c.leads == nil {
		c.leads = map[cluster.ShardID]wire.ClockLead{}
	}
	c.leads[id] = wire.ClockLead{Keyspace: keyspace, Shard: id.Index, Lead: lead.Milliseconds()}
}

// followClockLead publishes the lead of the shard's clock, for as long as the copy is primary.
func (c *hostedCopy) followClockLead() {
	var lead time.Duration
	if c.Leading() {
		lead = c.Store.ClockLead()
	}
	if lead == c.clockLead {
		return
	}
	n := c.worker.node
	if (lead-c.clockLead).Abs() > wallclock.Tolerance && lead > wallclock.Tolerance {
		n.log.Info("a shard's clock is ahead of the wall clock; its keys expire on time all the same",
			zap.Stringer("shard", c.id), zap.Duration("lead", lead))
	}
	c.clockLead = lead
	n.clocks.setLead(c.id, c.Keyspace().Name, lead)
}

// begin returns the peers to ask, if a comparison is due.
func (c *clockWatch) begin() (peers []*cluster.Node, view *cluster.View, due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, wall := clock.Read()
	if !c.judge.Due(now, wall) {
		return nil, nil, false
	}
	for _, member := range c.judge.Choose(now, wall) {
		peers = append(peers, c.view.Node(member.Node))
	}
	return peers, c.view, true
}

// decide returns how long to pause.
func (c *clockWatch) decide(samples []wallclock.Sample) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, wall := clock.Read()
	c.judge.Decide(now, wall, samples)
	c.verdict.Store(new(c.judge.Verdict()))
	return c.judge.Next().Sub(now)
}

// watchClocks runs from when the node has joined until it begins to stop.
func (n *Node) watchClocks() {
	c := &n.clocks
	c.mu.Lock()
	c.changed = make(chan struct{}, 1)
	c.mu.Unlock()
	var last wire.ClockReport
	for {
		pause := stepWatchInterval
		peers, view, due := c.begin()
		if due {
			samples := n.sampleClocks(peers, view.Catalog.ClusterID)
			pause = min(pause, c.decide(samples))
			report := c.report()
			n.logClock(last, report)
			last = report
		}
		select {
		case <-n.ctx.Done():
			return
		case <-c.changed:
		case <-time.After(pause):
		}
	}
}

// sampleClocks asks peers side by side. It does not wait for one that is frozen if the others settle the matter.
func (n *Node) sampleClocks(peers []*cluster.Node, clusterID string) (samples []wallclock.Sample) {
	ctx, cancel := context.WithTimeout(n.ctx, wallclock.Timeout)
	answers := make(chan *wallclock.Sample, len(peers))
	var asking sync.WaitGroup
	for _, peer := range peers {
		asking.Go(func() { answers <- n.sampleClock(ctx, peer, clusterID) })
	}
	// The slower peers may finish, so that they do not log a broken handshake.
	n.tasks.Go(func() {
		asking.Wait()
		cancel()
	})
	for range peers {
		sample := <-answers
		if sample == nil {
			continue
		}
		samples = append(samples, *sample)
		now, wall := clock.Read()
		if wallclock.Decisive(now, wall, samples, len(peers)) {
			break
		}
	}
	return samples
}

func (n *Node) sampleClock(ctx context.Context, peer *cluster.Node, clusterID string) *wallclock.Sample {
	sent := clock.Now()
	welcome, err := n.caller.Ask(ctx, peer.Addr, wire.Hello{Purpose: wire.ForStats, ClusterID: clusterID})
	if err != nil {
		n.log.Debug("cannot read a peer's clock", zap.String("node", peer.Node), zap.Error(err))
		return nil
	}
	if welcome.Node != peer.Member {
		return nil // another process has its address, and may be asked under its own name too
	}
	return &wallclock.Sample{Sent: sent, Received: clock.Now(), Report: welcome.Clock}
}

// logClock tells of the changes between two reports.
func (n *Node) logClock(last, report wire.ClockReport) {
	skew := time.Duration(report.Skew()) * time.Millisecond
	switch {
	case report.Ignored() && !last.Ignored():
		n.log.Warn("this host's clock is far from the cluster's, so expiry goes by the cluster's: set the clock",
			zap.Duration("ahead_by", skew))
	case !report.Ignored() && last.Ignored():
		n.log.Info("this host's clock agrees with the cluster's again")
	case !report.Ignored() && report.Disputed && !last.Disputed:
		n.log.Warn("the nodes' clocks differ, and no majority agrees: set the clocks", zap.Duration("ahead_by", skew))
	}
}
