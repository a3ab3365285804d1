package drill

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// This file holds the status to what the clients saw: while the shard serves no read, or no write, it must not say
// healthy.
//
// An outage is a time in which no client at all is served, neither in this process nor through any node's gateway. So a
// single client that is cut off makes no outage. The first lease of an outage does not count, since a primary may still
// hold that lease. Nor do the last two, in which the clients find out that the outage is over. These margins also leave
// out a planned handover. Finally, it takes several healthy answers to fail a trial: a starved host that had the time
// for all of them has had the time for a request too.

const (
	samplesPerLease = 3
	// falseAnswers is how many healthy answers within one outage fail the trial.
	falseAnswers = 3
	// leastStatusMargin replaces a lease that is so short that delays in scheduling would outweigh it.
	leastStatusMargin = 250 * time.Millisecond
)

// statusMargin is the length that counts as one lease in these rules.
func statusMargin(lease time.Duration) time.Duration { return max(lease, leastStatusMargin) }

type statusSample struct {
	history.Span // from the question to the answer
	healthy      bool
}

// statusWatch asks for the status again and again, as `cluster status --addr` does. With a local cluster's folder that
// command knows of more problems, never of fewer.
type statusWatch struct {
	addrs   atomic.Pointer[[]string]
	stop    context.CancelFunc
	done    chan struct{}
	samples []statusSample // belongs to the goroutine until done is closed
}

func watchStatus(ctx context.Context, addrs []string, margin time.Duration) *statusWatch {
	w := &statusWatch{done: make(chan struct{})}
	w.follow(addrs)
	ctx, w.stop = context.WithCancel(ctx)
	go func() {
		defer close(w.done)
		for ctx.Err() == nil {
			w.sample(ctx)
			select {
			case <-ctx.Done():
			case <-time.After(margin / samplesPerLease):
			}
		}
	}()
	return w
}

// follow sets the addresses of the nodes to ask.
func (w *statusWatch) follow(addrs []string) { w.addrs.Store(&addrs) }

func (w *statusWatch) sample(ctx context.Context) {
	var sample statusSample
	sample.From = now()
	addrs := *w.addrs.Load()
	survey, err := control.At(addrs...).Look(ctx)
	if err == nil {
		status := survey.Status()
		status.Judge(false)
		sample.healthy = status.Healthy
	}
	sample.To = now()
	if ctx.Err() == nil {
		w.samples = append(w.samples, sample)
	}
}

func (w *statusWatch) finish() []statusSample {
	w.stop()
	<-w.done
	return w.samples
}

// outage is a time in which no operation of some kind was served.
type outage struct {
	history.Span
	unserved string // "read" or "write"
}

// withoutMargins returns the part of the outage in which the status must know of it. That part may be empty.
func (o outage) withoutMargins(margin time.Duration) history.Span {
	return history.Span{From: o.From + margin, To: o.To - 2*margin}
}

// findOutages returns all gaps, however short, between the answers to the operations that count.
func findOutages(ops []history.Op, what string, counts func(history.Kind) bool, loaded history.Span) []outage {
	served := []time.Duration{loaded.To}
	for _, op := range ops {
		if counts(op.Kind) && !op.Unknown && op.Return < loaded.To {
			served = append(served, op.Return)
		}
	}
	slices.Sort(served)

	var outages []outage
	last := loaded.From
	for _, at := range served {
		outages = append(outages, outage{Span: history.Span{From: last, To: at}, unserved: what})
		last = max(last, at)
	}
	return outages
}

// addsData leaves out the writes that a full disk still takes.
func addsData(kind history.Kind) bool {
	return !kind.Reads() && kind != history.Delete && kind != history.HDel && kind != history.Expire
}

// samplesWithin returns the samples that were both asked for and answered within a span.
func samplesWithin(span history.Span, samples []statusSample) (within []statusSample) {
	if span.From >= span.To {
		return nil
	}
	for _, sample := range samples {
		if sample.From >= span.From && sample.To <= span.To {
			within = append(within, sample)
		}
	}
	return within
}

// judgeStatus counts the samples into the result, and fails for the first outage that they deny.
func (r *Result) judgeStatus(
	samples []statusSample,
	ops []history.Op,
	loaded history.Span,
	margin time.Duration,
) (failure error) {
	ofReads := findOutages(ops, "read", history.Kind.Reads, loaded)
	ofWrites := findOutages(ops, "write", addsData, loaded)
	inOutage := map[statusSample]bool{}
	for _, outage := range slices.Concat(ofReads, ofWrites) {
		healthy := 0
		for _, sample := range samplesWithin(outage.withoutMargins(margin), samples) {
			inOutage[sample] = true
			if sample.healthy {
				healthy++
			}
		}
		if healthy >= falseAnswers && failure == nil {
			r.FalselyHealthy = healthy
			failure = fmt.Errorf("the status said healthy %d times, but no %s was served from %.0f ms to %.0f ms",
				healthy, outage.unserved, milliseconds(outage.From-loaded.From), milliseconds(outage.To-loaded.From))
		}
	}
	r.StatusSamples = len(samples)
	r.StatusSamplesInOutages = len(inOutage)
	return failure
}
