package shard

import "github.com/hydradb/hydradb/internal/format/record"

// metadataLogger logs the records of a primary that change no key. Of each kind, it has one pending at a time.
type metadataLogger struct {
	clock   *shardClock
	callers *callers
	pending *pending

	lastClockNote record.Position
	lastForget    record.Position
}

func (m *metadataLogger) stepDown() {
	m.lastClockNote = 0
	m.lastForget = 0
}

// maybeLogClock logs the shard's clock and its lead, if the other copies need to hear of them.
func (m *metadataLogger) maybeLogClock(log Log, keysExpire bool) {
	if !m.clock.needsNote(keysExpire) || m.pending.holds(m.lastClockNote) {
		return
	}
	note := clockRecord(record.Note, m.clock.reading, m.clock.lead())
	m.lastClockNote = m.pending.append(log, &note, 0, growth{})
}

// maybeLogForget has all copies forget the older half of the callers, if there are too many.
func (m *metadataLogger) maybeLogForget(log Log) {
	if len(m.callers.last) <= maxCallers || m.pending.holds(m.lastForget) {
		return
	}
	forget := record.Record{Kind: record.Forget}
	forget.Result = int64(m.callers.medianPosition())
	m.lastForget = m.pending.append(log, &forget, 0, growth{})
}
