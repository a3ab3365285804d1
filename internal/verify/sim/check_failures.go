package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/replication"
)

// noticeTime is how long a fault that has ended may still take to show in ZooKeeper.
const noticeTime = replication.DefaultSilence

// disturbances are what may explain writes of unknown outcome.
type disturbances struct {
	spans []history.Span // the last is open while a disturbance goes on
	until time.Duration  // when it can end at the earliest
	// faults counts those, and the connections that clients have lost by chance.
	faults int
}

// disturb notes a fault. Its aftermath lasts until the cluster is whole again.
func (w *world) disturb() {
	d := &w.disturbances
	d.faults++
	w.prolongDisturbance(0)
	if w.undisturbed() {
		d.spans = append(d.spans, history.Span{From: w.now, To: forGood})
		w.after(noticeTime, w.maybeEndDisturbance)
	}
}

func (w *world) undisturbed() bool {
	spans := w.disturbances.spans
	return len(spans) == 0 || spans[len(spans)-1].To != forGood
}

// prolongDisturbance is for a fault that lasts, and meanwhile need not show in ZooKeeper.
func (w *world) prolongDisturbance(by time.Duration) {
	w.disturbances.until = max(w.disturbances.until, w.now+by+noticeTime)
}

func (w *world) maybeEndDisturbance() {
	d := &w.disturbances
	if w.now >= d.until && w.whole() {
		d.spans[len(d.spans)-1].To = w.now
	} else {
		w.after(200*time.Millisecond, w.maybeEndDisturbance)
	}
}

// checkFailures requires a fault for each operation that has failed, and bounds the writes of unknown outcome. A fault
// can catch each client with one write under way. Besides, a client gives up once in each time-out for as long as a
// shard is down.
func (w *world) checkFailures() error {
	limit := 0
	for _, c := range w.clients {
		limit += w.disturbances.faults + c.timeOuts
	}
	var failed []history.Op
	for _, o := range w.failures {
		failed = append(failed, o.Op)
	}
	if err := history.BoundUnknown(failed, w.disturbances.spans, limit); err != nil {
		return err
	}
	for _, op := range failed {
		if !slices.ContainsFunc(w.disturbances.spans, history.Span{From: op.Call, To: op.Return}.Overlaps) {
			return fmt.Errorf("an operation fails without a fault to explain it: %v", op)
		}
	}
	return nil
}
