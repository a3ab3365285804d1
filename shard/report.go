package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// A store has no clock to watch while it works, so it bounds its time on reports by the number of their keys. A report
// of wire.MaxReport keys takes about 0.2 ms, so this rate takes about a tenth of a core.
const (
	reportedKeyTime = 4 * time.Microsecond
	reportedBurst   = 8 * wire.MaxReport
)

// accessReports counts the one-sided reads that clients report, which a cache would otherwise never learn of. All
// clients share one token bucket, which gains a key in each reportedKeyTime and holds reportedBurst keys.
type accessReports struct {
	table *table

	spentUntil clock.Instant // the tokens up to this time are spent
	keys       uint64        // how many keys have ever been counted
}

// count takes as many entries of a report as there are tokens for, and returns how many more it would take now.
func (r *accessReports) count(now clock.Instant, report []byte) (allowance int) {
	t := r.table
	if t.cache == nil {
		return 0
	}
	r.spentUntil = max(r.spentUntil, now.Add(-reportedBurst*reportedKeyTime))
	allowance = int(now.Sub(r.spentUntil) / reportedKeyTime)
	taken := min(len(report)/wire.ReportEntrySize, wire.MaxReport, allowance)
	for i := range taken {
		hash, reads := wire.ReportEntry(report, i)
		if p := t.index.guess(hash); p != 0 {
			t.noteReads(t.arena.item(p), reads)
		} else {
			t.cache.policy.readTooLate(hash, reads)
		}
	}
	r.spentUntil = r.spentUntil.Add(time.Duration(taken) * reportedKeyTime)
	r.keys += uint64(taken)
	return allowance - taken
}
