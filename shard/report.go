package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// A store has no clock to watch while it works, so it bounds its time on reports by their keys: one of
// wire.MaxReport takes about 0.2 ms, and this rate about a tenth of a core.
const (
	reportedKeyTime = 4 * time.Microsecond
	reportedBurst   = 8 * wire.MaxReport
)

// reports is the budget that all clients' access reports share.
type reports struct {
	spentUntil clock.Instant // each key moves it on by reportedKeyTime
	keys       uint64
}

// report counts the reads that clients made one-sidedly, as far as the budget goes, and returns how many
// more keys it would take now.
func (s *Store) report(entries []byte) (allowance int) {
	if s.cache == nil {
		return 0
	}
	r := &s.reports
	r.spentUntil = max(r.spentUntil, s.now.Add(-reportedBurst*reportedKeyTime))
	allowance = int(s.now.Sub(r.spentUntil) / reportedKeyTime)
	taken := min(len(entries)/wire.ReportEntrySize, wire.MaxReport, allowance)
	for i := range taken {
		hash, reads := wire.ReportEntry(entries, i)
		if p := s.index.guess(hash); p != 0 {
			s.noteReads(s.arena.item(p), reads)
		} else {
			s.cache.policy.readTooLate(hash, reads)
		}
	}
	r.spentUntil = r.spentUntil.Add(time.Duration(taken) * reportedKeyTime)
	r.keys = r.keys + uint64(taken)
	return allowance - taken
}

// noteReads raises an item's popularity, and renews its lease.
func (s *Store) noteReads(item layout.Item, reads int) (term uint8) {
	u, term := s.leases.grant(s.usageOf(item), reads, float64(s.used()+s.leases.bytes)/float64(s.limit))
	if s.cache == nil {
		item.SetUsage(uint32(u))
	} else {
		s.cache.entryOf(item).usage = u
		s.cache.use(item)
	}
	return term
}

func (s *Store) usageOf(item layout.Item) usage {
	if s.cache == nil {
		return usage(item.Usage())
	}
	return s.cache.entryOf(item).usage
}
