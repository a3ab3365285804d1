// Package clockwatch gives a node the time by which its keys expire.
//
// That is the host's wall clock, unless that is far from the clocks of the other nodes. Package wallclock makes the
// decision, and has no I/O. This package asks the peers on its behalf (compare.go), and publishes each verdict so that
// workers read it without a lock. Start with [Watch.Read] and [Watch.Run].
package clockwatch

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/wallclock"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// Watch compares a node's wall clock with those of its peers. Any goroutine may call its methods.
type Watch struct {
	// verdict is the judge's latest, or nil before the first view. It is stored under mu, and loaded without.
	verdict atomic.Pointer[wallclock.Verdict]
	// viewChanged wakes Run, since a new view may make a comparison due.
	viewChanged chan struct{}

	// mu guards all that follows.
	mu    sync.Mutex
	judge wallclock.Judge
	// view is the last that the judge has followed.
	view *cluster.View
	// viewNumber counts the views that the judge has followed.
	viewNumber uint64
	// leads has the shards that are led here, and whose clocks are ahead of the wall clock.
	leads map[cluster.ShardID]wire.ClockLead
}

// New returns a watch that has yet to check the clock.
func New() *Watch {
	return &Watch{
		viewChanged: make(chan struct{}, 1),
		leads:       map[cluster.ShardID]wire.ClockLead{},
	}
}

// Read returns the clock that leases use, and the wall time that the node goes by. The latter is 0 while the host's
// clock is unchecked.
func (w *Watch) Read() (now clock.Instant, wall int64) {
	now, wall = clock.Read()
	verdict := w.verdict.Load()
	if verdict == nil {
		return now, 0
	}
	return now, verdict.Wall(now, wall)
}

// Follow takes a view from whichever worker comes to it first, so that no copy is configured by a view which the
// verdict does not yet reflect. All workers get the same views, and number them from 1.
func (w *Watch) Follow(number uint64, view *cluster.View, self string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if number <= w.viewNumber {
		return
	}
	invariant.Check(number == w.viewNumber+1, "no worker skips a view")
	w.viewNumber = number
	w.view = view
	w.judge.Follow(clock.Now(), view, self)
	w.publishVerdict()
	cpu.Wake(w.viewChanged)
}

// publishVerdict needs mu.
func (w *Watch) publishVerdict() {
	verdict := w.judge.Verdict()
	w.verdict.Store(&verdict)
}

// Report describes the node's clock to operators, and to the peers that compare theirs with it.
func (w *Watch) Report() wire.ClockReport {
	w.mu.Lock()
	defer w.mu.Unlock()
	report := w.judge.Report(clock.Read())
	for _, id := range slices.SortedFunc(maps.Keys(w.leads), cluster.ShardID.Compare) {
		report.Leads = append(report.Leads, w.leads[id])
	}
	return report
}

// SetLead notes for the report how far a shard's clock is ahead of the wall clock. With 0 the shard is left out.
func (w *Watch) SetLead(id cluster.ShardID, keyspace string, lead time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if lead == 0 {
		delete(w.leads, id)
		return
	}
	w.leads[id] = wire.ClockLead{Keyspace: keyspace, Shard: id.Index, Lead: lead.Milliseconds()}
}
