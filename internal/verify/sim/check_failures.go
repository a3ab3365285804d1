package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/replication"
)

const (
	// noticeTime is how long a fault that has ended may still take to show in ZooKeeper.
	noticeTime = replication.DefaultSilence
	// wholenessPoll is how often a disturbance looks whether it can end.
	wholenessPoll = 200 * time.Millisecond
)

// disturbances are the times in which an operation may fail. Each begins with a fault, takes in any further faults, and
// ends when the cluster is whole again.
type disturbances struct {
	scheduler      *scheduler
	clusterIsWhole func() bool

	// spans do not overlap. The last reaches forever while a disturbance goes on.
	spans []history.Span
	// earliestEnd is when that disturbance may end, if the cluster is whole by then.
	earliestEnd time.Duration
	// faults counts the faults, and the connections that clients have lost by chance.
	faults int
}

// noteFault begins a disturbance, or prolongs the one that goes on.
func (d *disturbances) noteFault() {
	d.faults++
	d.prolong(0)
	if d.areOver() {
		d.spans = append(d.spans, history.Span{From: d.scheduler.now, To: forever})
		d.scheduler.after(noticeTime, d.endWhenWhole)
	}
}

// noteLostConnection allows for one more unknown outcome, but begins no disturbance: a retry must get over the loss.
func (d *disturbances) noteLostConnection() { d.faults++ }

// prolong is for a fault that lasts for some time, and meanwhile need not show in ZooKeeper.
func (d *disturbances) prolong(by time.Duration) {
	d.earliestEnd = max(d.earliestEnd, d.scheduler.now+by+noticeTime)
}

func (d *disturbances) areOver() bool {
	return len(d.spans) == 0 || d.spans[len(d.spans)-1].To != forever
}

func (d *disturbances) endWhenWhole() {
	now := d.scheduler.now
	if now >= d.earliestEnd && d.clusterIsWhole() {
		d.spans[len(d.spans)-1].To = now
		return
	}
	d.scheduler.after(wholenessPoll, d.endWhenWhole)
}

// checkFailures requires a disturbance for each operation that has failed, and bounds the writes of unknown outcome. A
// fault can catch each client with one write under way. Besides, a client gives up once in each time-out for as long as
// a shard is down.
func (d *disturbances) checkFailures(failures []*operation, clients []*simClient) error {
	limit := 0
	for _, c := range clients {
		limit += d.faults + c.timeOuts
	}
	var failed []history.Op
	for _, o := range failures {
		failed = append(failed, o.Op)
	}
	if err := history.BoundUnknown(failed, d.spans, limit); err != nil {
		return err
	}
	for _, op := range failed {
		underWay := history.Span{From: op.Call, To: op.Return}
		if !slices.ContainsFunc(d.spans, underWay.Overlaps) {
			return fmt.Errorf("an operation fails without a fault to explain it: %v", op)
		}
	}
	return nil
}
