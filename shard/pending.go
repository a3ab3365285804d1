package shard

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	maxPending    = 4096
	pendingChains = 1024
)

// pending holds the records that a primary has logged and not yet applied, newest first by key and by
// caller. Chains link them by ticket, and a ticket below the queue's front ends a chain, so nothing is
// ever unlinked.
type pending struct {
	queue           mem.Queue[pendingRecord]
	settled         uint64 // the ticket before the front's
	byKey, byCaller [pendingChains]uint64
	growth          growth // once all are applied
	loggedBytes     uint64 // of all that have ever been added
}

type pendingRecord struct {
	record.Record             // points into the log
	hash                      uint64
	growth                    growth
	olderByKey, olderByCaller uint64
}

func (p *pending) add(r *record.Record, hash uint64, g growth) {
	entry := pendingRecord{Record: *r, hash: hash, growth: g}
	ticket := p.settled + uint64(p.queue.Len()) + 1
	if r.Kind == record.Put || r.Kind == record.Delete {
		chain := &p.byKey[hash%pendingChains]
		entry.olderByKey = *chain
		*chain = ticket
	}
	if r.Caller != 0 {
		chain := &p.byCaller[mem.Mix(r.Caller)%pendingChains]
		entry.olderByCaller = *chain
		*chain = ticket
	}
	p.growth = p.growth.plus(g)
	p.loggedBytes += uint64(r.Size())
	p.queue.Push(entry)
}

func (p *pending) get(ticket uint64) *pendingRecord {
	if ticket <= p.settled {
		return nil
	}
	return p.queue.At(int(ticket - p.settled - 1))
}

func (p *pending) ofKey(key []byte, hash uint64) *pendingRecord {
	r := p.get(p.byKey[hash%pendingChains])
	for r != nil && (r.hash != hash || !bytes.Equal(r.Key, key)) {
		r = p.get(r.olderByKey)
	}
	return r
}

func (p *pending) ofCaller(caller uint64) *pendingRecord {
	r := p.get(p.byCaller[mem.Mix(caller)%pendingChains])
	for r != nil && r.Caller != caller {
		r = p.get(r.olderByCaller)
	}
	return r
}

// holds reports whether a record that this primary has logged is still pending.
func (p *pending) holds(position record.Position) bool {
	return p.queue.Len() > 0 && p.queue.At(0).Position <= position
}

// crowded reports whether the rest of the queue should be left to clients' own records.
func (p *pending) crowded() bool { return p.queue.Len() >= maxPending/2 }

func (p *pending) newest() record.Position { return p.queue.At(p.queue.Len() - 1).Position }

func (p *pending) settle(upTo record.Position) {
	for p.queue.Len() > 0 && p.queue.At(0).Position <= upTo {
		p.growth = p.growth.plus(p.queue.At(0).growth.negated())
		p.queue.Pop()
		p.settled++
	}
}

// DropPending forgets the pending records, when the copy stops being primary. Those that are committed
// after all come back through Apply.
func (s *Store) DropPending() {
	s.pending.settle(^record.Position(0))
	s.time.leading = false
	s.sweeper.forgetPending()
	s.upkeep = upkeep{}
	if s.cache != nil {
		s.cache.pardon()
	}
}
