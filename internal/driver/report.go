package driver

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/arc"
	"github.com/hydradb/hydradb/internal/driver/pointers"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	reportInterval = 25 * time.Millisecond
	// One interval samples from leastSampled to mostSampled keys, which bounds what reporting costs at any rate of
	// reads. The number grows by sampledPerMiss with each miss: misses are what reports prevent, and each costs as much
	// as several reported keys.
	leastSampled   = 512
	mostSampled    = 6144
	sampledPerMiss = 4
	// trackedKeys is how many keys the reporter chooses from.
	trackedKeys = 8192
	// leastAllowance is how many keys a shard is offered even if it wants none, so that it gets to say when it will
	// take more.
	leastAllowance = 32
)

// reporter sends access reports. A cache does not notice one-sided reads, and without reports it would evict its most
// popular keys as unused.
//
// Readers count their reads beside the pointers, where those of all processes on the host add up. The first reader of
// a key in an interval passes it to its reporter, which takes the count at the end of the interval, ranks the keys,
// and sends each primary as many as it will take.
type reporter struct {
	tasks     *taskGroup
	router    *router
	messenger *messenger
	pointers  *pointers.Table
	counts    *counts

	// sampled holds the hashes of the keys whose counts this reporter has to take.
	sampled chan uint64
	// extraSamples is how many keys beyond leastSampled the present interval may sample.
	extraSamples atomic.Int64
	// misses counts the reads since the last report that have found no item.
	misses atomic.Int64
}

// reportState is the reporter's part of a route.
type reportState struct {
	// sending is set while a task sends the report. The other fields then belong to that task, and otherwise to the
	// goroutine of run.
	sending atomic.Bool
	// entries is the next report, encoded.
	entries []byte
	// allowance is how many keys the primary last said that it would take.
	allowance int
}

func newReporter(
	tasks *taskGroup,
	router *router,
	messenger *messenger,
	pointers *pointers.Table,
	counts *counts,
) *reporter {
	return &reporter{
		tasks:     tasks,
		router:    router,
		messenger: messenger,
		pointers:  pointers,
		counts:    counts,
		sampled:   make(chan uint64, mostSampled),
	}
}

// noteRead counts a one-sided use of a key. It never waits.
func (p *reporter) noteRead(hash uint64) {
	hasRoom := len(p.sampled) < leastSampled+int(p.extraSamples.Load())
	mustTake := p.pointers.Count(hash, hasRoom)
	if !mustTake {
		return
	}
	select {
	case p.sampled <- hash:
	default:
		p.pointers.Take(hash) // and drop it, or no later reader would be the first
	}
}

func (p *reporter) noteMiss() { p.misses.Add(1) }

// run reports after each interval in which a key was read, until the client is closed.
func (p *reporter) run() {
	ranking := arc.New(trackedKeys)
	timer := time.NewTimer(time.Hour)
	for !p.tasks.stopped() {
		p.awaitInterval(timer, ranking)
		// This comes after Close too: other processes pass no key on while its count is ours to take.
		for range len(p.sampled) {
			hash := <-p.sampled
			p.takeCount(hash, ranking)
		}
		misses := p.misses.Swap(0)
		p.extraSamples.Store(min(sampledPerMiss*misses, mostSampled-leastSampled))

		t := p.router.current()
		fillReports(t, ranking)
		p.sendReports(t)
	}
}

// awaitInterval sleeps until a key is sampled, and then for one interval. It takes the count of that first key.
func (p *reporter) awaitInterval(timer *time.Timer, ranking *arc.Cache) {
	select {
	case <-p.tasks.ctx.Done():
	case first := <-p.sampled:
		timer.Reset(reportInterval)
		select {
		case <-p.tasks.ctx.Done():
		case <-timer.C:
		}
		p.takeCount(first, ranking)
	}
}

// takeCount moves a key's reads from the table of pointers into the ranking.
func (p *reporter) takeCount(hash uint64, ranking *arc.Cache) {
	reads := p.pointers.Take(hash)
	ranking.Read(hash, reads)
}

// fillReports puts the keys into their shards' reports. A shard that has yet to answer its last report is left out.
func fillReports(t *routeTable, ranking *arc.Cache) {
	ranking.Report(func(hash uint64, reads int) (taken bool) {
		report := &t.find(hash).report
		if report.sending.Load() {
			return false
		}
		if len(report.entries) >= max(report.allowance, leastAllowance)*wire.ReportEntrySize {
			return false
		}
		report.entries = wire.AppendReportEntry(report.entries, hash, reads)
		return true
	})
}

// sendReports starts a task for each report, so that it waits for no shard.
func (p *reporter) sendReports(t *routeTable) {
	for _, r := range t.routes {
		report := &r.report
		if report.sending.Load() || len(report.entries) == 0 {
			continue
		}
		report.sending.Store(true)
		p.tasks.start(func() {
			p.maybeSend(r)
			report.entries = report.entries[:0]
			report.sending.Store(false)
		})
	}
}

// maybeSend sends a route's report in pieces, for as long as the primary holds its lease and wants more.
func (p *reporter) maybeSend(r *route) {
	memory := r.memory.Load()
	if memory == nil || !memory.lease.holds() {
		return
	}
	for piece := range slices.Chunk(r.report.entries, wire.MaxReport*wire.ReportEntrySize) {
		reply, _, ok := p.messenger.askOnce(p.tasks.ctx, r, memory.conn, wire.NewReport(piece))
		if !ok {
			return
		}
		p.counts.reported.Add(uint64(len(piece) / wire.ReportEntrySize))
		r.report.allowance = int(min(reply.Result, trackedKeys))
		if r.report.allowance <= 0 {
			return
		}
	}
}
