package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// A scan ends its reply at any of these.
const (
	maxScanKeys    = 4096
	maxScanBytes   = 1 << 20
	maxScanBuckets = 16384
)

// reader answers the reads that come by message. It answers from the table, and so sees only what is committed, just
// as a one-sided reader does.
type reader struct {
	table   *table
	clock   *shardClock
	pending *pending
	scratch *scratch
}

// get answers a primary's read of one key. If the result is not 0, the reply must wait until that position has been
// applied.
func (r *reader) get(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	slot, exists := r.table.index.find(req.Key, hash)
	if !exists {
		reply.Status = wire.NotFound
		return 0
	}
	p := slot.pointer()
	item := r.table.arena.item(p)
	if r.clock.expired(item.Expiry()) {
		reply.Status, after = r.expireKey(req.Key, hash, p, log)
		return after
	}
	reply.Pointer = p
	reply.ItemLease = r.table.noteReads(item, 1)
	r.answer(req, item, reply)
	return 0
}

// expireKey returns the answer for a key whose item has expired, and the record that the answer must wait for. The key
// is gone only once the log says so. Otherwise a successor whose clock is behind ours could bring it back.
func (r *reader) expireKey(key []byte, hash uint64, p layout.Pointer, log Log) (wire.Status, record.Position) {
	newest := r.pending.newestOfKey(key, hash)
	switch {
	case newest == nil:
		deletion := r.pending.appendDelete(log, key, hash, r.table.budget.charge(p.Class()))
		return wire.NotFound, deletion
	case newest.Kind == record.Delete:
		return wire.NotFound, newest.Position
	default:
		return wire.Busy, newest.Position // the key is about to get a new item, which the next attempt will find
	}
}

// getWritable is get under direct SET. It closes the item while it reads, and replies with a copy of the value, which
// may change as soon as the item is open again.
func (r *reader) getWritable(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	p, guardian := r.table.closeKey(req.Key, hash)
	if guardian.State() == layout.Locked {
		reply.Status = wire.Busy
		return 0
	}
	after = r.get(req, hash, log, reply)
	if guardian.State() == layout.Open {
		reply.Value = append(r.scratch.take(), reply.Value...)
		r.scratch.keep(reply.Value)
		r.table.direct.setGuardian(p, guardian)
	}
	return after
}

// peek does the work of [Store.Peek].
func (r *reader) peek(req *wire.Request, hash uint64, shardTime int64, reply *wire.Reply) {
	p := r.table.index.lookUp(req.Key, hash)
	if p == 0 {
		reply.Status = wire.NotFound
		return
	}
	item := r.table.arena.item(p)
	if item.Expiry() != 0 && item.Expiry() <= max(r.clock.reading, shardTime) {
		reply.Status = wire.Unmet
		return
	}
	r.answer(req, item, reply)
}

// answer fills in a reply from an item that has not expired. The reply's value points into the item.
func (r *reader) answer(req *wire.Request, item layout.Item, reply *wire.Reply) {
	reply.Version = record.Position(item.Version())
	reply.Type = item.Type()
	reply.Result = item.Expiry()
	wantsShardTime := req.Op == wire.OpExpiry && req.Flags&wire.At == 0
	if reply.Result != 0 && !wantsShardTime {
		reply.Result = toWall(reply.Result, r.clock.lead())
	}
	if !req.Reads(reply.Type) {
		reply.Status = wire.WrongType
		return
	}
	switch req.Op {
	case wire.OpExpiry:
		// The result is all that it asks for.
	case wire.OpSize:
		reply.Result = int64(item.ValueSize())
	case wire.OpHGet:
		readField(req, item.Value(), reply)
	default:
		reply.Value = requestedRange(req, item.Value())
	}
}

// requestedRange returns the part of a value that a read asks for.
func requestedRange(req *wire.Request, value []byte) []byte {
	offset, length := req.Range()
	from, to := layout.Clip(len(value), offset, length)
	return value[from:to]
}

// scan lists keys with their types, from the request's cursor on. The result is the next cursor.
func (r *reader) scan(req *wire.Request, reply *wire.Reply) {
	wanted := min(max(req.ScanCount(), 1), maxScanKeys)
	keys := r.scratch.take()
	list := func(_ layout.Pointer, item layout.Item) {
		if !r.clock.expired(item.Expiry()) {
			keys = layout.AppendField(keys, item.Key(), []byte{byte(item.Type())})
			wanted--
		}
	}
	cursor := req.Cursor()
	for range maxScanBuckets {
		cursor = r.table.index.walk(cursor, list)
		if cursor == 0 || wanted <= 0 || len(keys) >= maxScanBytes {
			break
		}
	}
	r.scratch.keep(keys)
	reply.Value = keys
	reply.Result = int64(cursor)
}
