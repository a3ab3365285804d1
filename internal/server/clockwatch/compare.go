package clockwatch

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/wallclock"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// stepWatchInterval is how soon a step of the host's clock leads to a comparison. The step does no harm meanwhile.
const stepWatchInterval = 250 * time.Millisecond

// Run compares the clocks whenever the judge asks for that, until ctx ends. It begins once the node has joined.
func (w *Watch) Run(ctx context.Context, caller transport.Caller, log *zap.Logger) {
	sampler := &sampler{caller: caller, log: log}
	defer sampler.stragglers.Wait()

	var previous wire.ClockReport
	for {
		pause := stepWatchInterval
		peers, view, due := w.maybeBeginComparison()
		if due {
			samples := sampler.askAll(ctx, peers, view.Catalog.ClusterID)
			untilNext := w.decide(samples)
			pause = min(pause, untilNext)

			report := w.Report()
			logChange(log, previous, report)
			previous = report
		}
		select {
		case <-ctx.Done():
			return
		case <-w.viewChanged:
		case <-time.After(pause):
		}
	}
}

// maybeBeginComparison returns the peers to ask and the view that they come from, if a comparison is due.
func (w *Watch) maybeBeginComparison() (peers []*cluster.Node, view *cluster.View, due bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, wall := clock.Read()
	if !w.judge.Due(now, wall) {
		return nil, nil, false
	}
	for _, member := range w.judge.Choose(now, wall) {
		peers = append(peers, w.view.Node(member.Node))
	}
	return peers, w.view, true
}

// decide ends a comparison, and returns the time until the next.
func (w *Watch) decide(samples []wallclock.Sample) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, wall := clock.Read()
	w.judge.Decide(now, wall, samples)
	w.publishVerdict()
	return w.judge.Next().Sub(now)
}

// sampler reads the clocks of peers.
type sampler struct {
	caller transport.Caller
	log    *zap.Logger
	// stragglers waits for the questions that were still open when their comparison was settled.
	stragglers sync.WaitGroup
}

// askAll asks peers side by side. It does not wait for a peer that is frozen, if the others settle the matter.
func (s *sampler) askAll(ctx context.Context, peers []*cluster.Node, clusterID string) (samples []wallclock.Sample) {
	ctx, cancel := context.WithTimeout(ctx, wallclock.Timeout)
	answers := make(chan *wallclock.Sample, len(peers))
	var asking sync.WaitGroup
	for _, peer := range peers {
		asking.Go(func() { answers <- s.ask(ctx, peer, clusterID) })
	}
	// The slower peers may finish, so that they do not log a broken handshake.
	s.stragglers.Go(func() {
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

// ask returns nil if the peer does not answer.
func (s *sampler) ask(ctx context.Context, peer *cluster.Node, clusterID string) *wallclock.Sample {
	sent := clock.Now()
	welcome, err := s.caller.Ask(ctx, peer.Addr, wire.Hello{Purpose: wire.ForStats, ClusterID: clusterID})
	if err != nil {
		s.log.Debug("cannot read a peer's clock", zap.String("node", peer.Node), zap.Error(err))
		return nil
	}
	if welcome.Node != peer.Member {
		return nil // another process has the peer's address, and must not be counted twice
	}
	return &wallclock.Sample{Sent: sent, Received: clock.Now(), Report: welcome.Clock}
}

func logChange(log *zap.Logger, previous, report wire.ClockReport) {
	aheadBy := zap.Duration("ahead_by", time.Duration(report.Skew())*time.Millisecond)
	switch {
	case report.Ignored() && !previous.Ignored():
		log.Warn("this host's clock is far from the cluster's, so expiry goes by the cluster's: set the clock", aheadBy)
	case !report.Ignored() && previous.Ignored():
		log.Info("this host's clock agrees with the cluster's again")
	case !report.Ignored() && report.Disputed && !previous.Disputed:
		log.Warn("the nodes' clocks differ, and no majority agrees: set the clocks", aheadBy)
	}
}
