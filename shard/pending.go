package shard

import (
	"bytes"
	"math"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// maxPending is how many records may be pending before writes are refused as busy.
	maxPending = 4096
	// pendingChains is the size of each of the two hash tables that find pending records.
	pendingChains = 1024
)

// pending holds the records that a primary has logged and not yet applied. All of a store's records go to the log
// through it. A write is decided against these records as well as the table, so writes need not wait for each other.
//
// Each record gets a serial number, counted from 1. Two hash tables find the newest record of a key and of a caller,
// through chains that link the records by those numbers, newest first. The number of a record that has left the queue
// ends a chain, so nothing is ever unlinked.
type pending struct {
	clock *shardClock

	queue    mem.Queue[pendingRecord] // in the order of the log
	dropped  uint64                   // how many records have left the queue
	byKey    [pendingChains]uint64
	byCaller [pendingChains]uint64

	growth      growth // what the records in the queue will add to the store
	loggedBytes uint64 // the size of all records that have ever been logged

	// outgoing is the record that is being logged. A local variable would escape to the heap through the Log interface.
	outgoing record.Record
}

type pendingRecord struct {
	record.Record // its key and value point into the log

	hash          uint64
	growth        growth
	olderByKey    uint64 // the serial number of the next record in its chain of byKey
	olderByCaller uint64 // the same for byCaller
}

// append logs a record with the present time, and returns its position. The hash is that of the record's key, and g is
// what the record will add to the store.
func (p *pending) append(log Log, r *record.Record, hash uint64, g growth) record.Position {
	p.outgoing = *r
	p.outgoing.Clock = p.clock.reading
	log.Append(&p.outgoing)
	p.push(&p.outgoing, hash, g)
	// These would keep a buffer of the log alive.
	p.outgoing.Key = nil
	p.outgoing.Value = nil
	return p.outgoing.Position
}

// appendDelete logs the store's own deletion of a key, whose item has the given charge.
func (p *pending) appendDelete(log Log, key []byte, hash uint64, charge int64) record.Position {
	r := record.Record{Kind: record.Delete, Key: key}
	return p.append(log, &r, hash, growth{bytes: -charge, items: -1})
}

func (p *pending) push(r *record.Record, hash uint64, g growth) {
	entry := pendingRecord{Record: *r, hash: hash, growth: g}
	serial := p.dropped + uint64(p.queue.Len()) + 1
	if r.Kind == record.Put || r.Kind == record.Delete {
		chain := p.chainOfKey(hash)
		entry.olderByKey = *chain
		*chain = serial
	}
	if r.Caller != 0 {
		chain := p.chainOfCaller(r.Caller)
		entry.olderByCaller = *chain
		*chain = serial
	}
	p.growth = p.growth.plus(g)
	p.loggedBytes += uint64(r.Size())
	p.queue.Push(entry)
}

func (p *pending) chainOfKey(hash uint64) *uint64 { return &p.byKey[hash%pendingChains] }

func (p *pending) chainOfCaller(caller uint64) *uint64 {
	return &p.byCaller[mem.Mix(caller)%pendingChains]
}

// get returns the record with a serial number, or nil if it has left the queue.
func (p *pending) get(serial uint64) *pendingRecord {
	if serial <= p.dropped {
		return nil
	}
	return p.queue.At(int(serial - p.dropped - 1))
}

// newestOfKey returns the last pending Put or Delete of a key, or nil.
func (p *pending) newestOfKey(key []byte, hash uint64) *pendingRecord {
	r := p.get(*p.chainOfKey(hash))
	for r != nil && (r.hash != hash || !bytes.Equal(r.Key, key)) {
		r = p.get(r.olderByKey)
	}
	return r
}

// changes reports whether a pending record replaces or removes the key's present item.
func (p *pending) changes(key []byte, hash uint64) bool { return p.newestOfKey(key, hash) != nil }

// newestOfCaller returns the last pending record of a caller, or nil.
func (p *pending) newestOfCaller(caller uint64) *pendingRecord {
	r := p.get(*p.chainOfCaller(caller))
	for r != nil && r.Caller != caller {
		r = p.get(r.olderByCaller)
	}
	return r
}

// holds reports whether a record that this primary has logged is still pending.
func (p *pending) holds(position record.Position) bool {
	return p.queue.Len() > 0 && p.queue.At(0).Position <= position
}

func (p *pending) full() bool { return p.queue.Len() >= maxPending }

// crowded reports whether the rest of the queue should be left to clients' own records.
func (p *pending) crowded() bool { return p.queue.Len() >= maxPending/2 }

// lastPosition returns the position of the newest record. There must be one.
func (p *pending) lastPosition() record.Position { return p.queue.At(p.queue.Len() - 1).Position }

// dropUpTo drops the records up to and including a position.
func (p *pending) dropUpTo(position record.Position) {
	for p.holds(position) {
		p.growth = p.growth.minus(p.queue.At(0).growth)
		p.queue.Pop()
		p.dropped++
	}
}

func (p *pending) dropAll() { p.dropUpTo(math.MaxUint64) }
