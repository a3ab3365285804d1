package driver

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/driver/arc"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	reportInterval = 25 * time.Millisecond
	// An interval takes up so many keys, which bounds what reporting costs at any rate of reads. The number
	// grows with the misses: those are what reports prevent, and each costs as much as several reported keys.
	leastSampled, mostSampled, sampledPerMiss = 512, 6144, 4
	trackedKeys                               = 8192
	// A shard is offered this many keys at least, so that it gets to say when it will take more.
	leastAllowance = 32
)

// noteRead counts a one-sided read of a cache. The counts lie beside the pointers, where the reads of all
// processes add up, and only a key's first reader in an interval passes it on.
func (c *Client) noteRead(hash uint64) {
	if c.pointers.Count(hash, len(c.sampled) < leastSampled+int(c.moreSampled.Load())) {
		select {
		case c.sampled <- hash:
		default:
			c.pointers.Take(hash)
		}
	}
}

// reportReads tells the primaries which keys are hot, and sleeps while nothing is read.
func (c *Client) reportReads() {
	hot := arc.New(trackedKeys)
	for timer := time.NewTimer(time.Hour); c.ctx.Err() == nil; {
		select {
		case <-c.ctx.Done():
		case first := <-c.sampled:
			timer.Reset(reportInterval)
			select {
			case <-c.ctx.Done():
			case <-timer.C:
			}
			hot.Read(first, c.pointers.Take(first))
		}
		// At the end too: other processes pass no key on while its count is ours to take.
		for range len(c.sampled) {
			hash := <-c.sampled
			hot.Read(hash, c.pointers.Take(hash))
		}
		c.moreSampled.Store(min(sampledPerMiss*c.misses.Swap(0), mostSampled-leastSampled))
		c.sendReports(hot)
	}
}

// sendReports waits for no shard. One that has yet to answer its last report is left out.
func (c *Client) sendReports(hot *arc.Cache) {
	t := c.table.Load()
	hot.Report(func(hash uint64, reads int) bool {
		r := t.find(hash)
		taken := !r.reporting.Load() && len(r.report) < max(r.allowance, leastAllowance)*wire.ReportEntrySize
		if taken {
			r.report = wire.AppendReportEntry(r.report, hash, reads)
		}
		return taken
	})
	for _, r := range t.routes {
		if r.reporting.Load() || len(r.report) == 0 {
			continue
		}
		r.reporting.Store(true)
		c.tasks.Go(func() {
			if w := r.window.Load(); w != nil && w.leased() {
				c.sendReport(r, w.conn)
			}
			r.report = r.report[:0]
			r.reporting.Store(false)
		})
	}
}

func (c *Client) sendReport(r *route, n *conn) {
	for piece := range slices.Chunk(r.report, wire.MaxReport*wire.ReportEntrySize) {
		reply, _, ok := c.askOnce(c.ctx, r, n, wire.Request{Op: wire.OpReport, Value: piece})
		if !ok {
			return
		}
		c.counts.reported.Add(uint64(len(piece) / wire.ReportEntrySize))
		r.allowance = int(min(reply.Result, trackedKeys))
		if r.allowance <= 0 {
			return
		}
	}
}
