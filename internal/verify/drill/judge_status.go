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
// An outage is a time in which no client at all is served, of those in this process and those behind each node's
// gateway, so that one which is cut off makes none. Its first lease does not count, since a primary may still hold
// that, nor do its last two, in which clients find out that it is over. That also leaves out a planned handover. And it
// takes several healthy answers: a host that has the time for those has had the time for a request too.

const (
	samplesPerLease = 3
	falseAnswers    = 3
	// With a short lease, scheduling would outweigh it.
	leastStatusMargin = 250 * time.Millisecond
)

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
	samples []statusSample
}

func watchStatus(ctx context.Context, addrs []string, margin time.Duration) *statusWatch {
	w := &statusWatch{done: make(chan struct{})}
	w.addrs.Store(&addrs)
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

func (w *statusWatch) sample(ctx context.Context) {
	var sample statusSample
	sample.From = now()
	survey, err := control.At(*w.addrs.Load()...).Look(ctx)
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

func (t *trial) statusMargin() time.Duration { return max(t.Lease, leastStatusMargin) }

// outages returns the spans between the answers to some operations, less the margins, within the load's time.
func outages(ops []history.Op, counts func(history.Kind) bool, load history.Span, margin time.Duration) []history.Span {
	served := []time.Duration{load.To}
	for _, op := range ops {
		if counts(op.Kind) && !op.Unknown && op.Return < load.To {
			served = append(served, op.Return)
		}
	}
	slices.Sort(served)
	var spans []history.Span
	last := load.From
	for _, at := range served {
		span := history.Span{From: last + margin, To: at - 2*margin}
		if span.From < span.To {
			spans = append(spans, span)
		}
		last = max(last, at)
	}
	return spans
}

// addsData leaves out the writes that a full disk still takes.
func addsData(kind history.Kind) bool {
	return !kind.Reads() && kind != history.Delete && kind != history.HDel && kind != history.Expire
}

// judgeStatus counts the samples into the result, and fails for the first outage that they deny.
func (r *Result) judgeStatus(samples []statusSample, ops []history.Op, load history.Span, margin time.Duration) error {
	var failure error
	inOutage := map[statusSample]bool{}
	check := func(what string, counts func(history.Kind) bool) {
		for _, outage := range outages(ops, counts, load, margin) {
			healthy := 0
			for _, sample := range samples {
				if sample.From < outage.From || sample.To > outage.To {
					continue
				}
				inOutage[sample] = true
				if sample.healthy {
					healthy++
				}
			}
			if healthy >= falseAnswers && failure == nil {
				r.FalselyHealthy = healthy
				from := milliseconds(outage.From - margin - load.From)
				to := milliseconds(outage.To + 2*margin - load.From)
				failure = fmt.Errorf("the status said healthy %d times, but no %s was served from %.0f ms to %.0f ms",
					healthy, what, from, to)
			}
		}
	}
	check("read", history.Kind.Reads)
	check("write", addsData)
	r.StatusSamples = len(samples)
	r.StatusSamplesInOutages = len(inOutage)
	return failure
}
