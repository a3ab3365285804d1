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

// Read answers a request that does not write, from what is committed. The reply's value is good until the
// next call. If the result is not 0, the reply must wait until that position has been applied.
func (s *Store) Read(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	switch req.Op {
	case wire.OpLease:
		reply.Result = int64(s.bar())
	case wire.OpLayout:
		reply.Value = wire.JSON(s.layout())
	case wire.OpUsage:
		reply.Value = wire.JSON(s.Usage())
	case wire.OpReport:
		reply.Result = int64(s.report(req.Value))
	case wire.OpScan:
		s.scan(uint32(req.A), int(min(max(req.B, 1), maxScanKeys)), reply)
	case wire.OpGet, wire.OpHGet, wire.OpSize, wire.OpExpiry:
		if s.direct != nil {
			return s.getDirect(req, hash, log, reply)
		}
		return s.get(req, hash, log, reply)
	default:
		reply.Status = wire.Malformed
	}
	return 0
}

func (s *Store) get(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	at, ok := s.index.find(req.Key, hash)
	if !ok {
		reply.Status = wire.NotFound
		return 0
	}
	item := s.arena.item(at.pointer())
	if s.expired(item.Expiry()) {
		// The key is gone only once the log says so: a successor's clock may be behind ours.
		reply.Status = wire.NotFound
		if newer := s.pending.ofKey(req.Key, hash); newer != nil {
			if newer.Kind != record.Delete {
				reply.Status = wire.Busy
			}
			return newer.Position
		}
		return s.discard(log, req.Key, hash, s.charge(at.pointer().Class()))
	}

	reply.Pointer, reply.ItemLease = at.pointer(), s.noteReads(item, 1)
	s.answer(req, item, reply)
	return 0
}

// Peek is Read for any copy, of a keyspace without direct SET. It changes nothing, and leaves it to the primary whether
// an item has expired by wall, which is a time on the shard's clock: see [Store.ClockAt].
// For a key that it lacks, the Version stays as it is.
func (s *Store) Peek(req *wire.Request, hash uint64, wall int64, reply *wire.Reply) {
	at, ok := s.index.find(req.Key, hash)
	if !ok {
		reply.Status = wire.NotFound
	} else if item := s.arena.item(at.pointer()); item.Expiry() != 0 && item.Expiry() <= max(s.clock, wall) {
		reply.Status = wire.Unmet
	} else {
		s.answer(req, item, reply)
	}
}

func (s *Store) answer(req *wire.Request, item layout.Item, reply *wire.Reply) {
	reply.Version = record.Position(item.Version())
	reply.Result = item.Expiry()
	if reply.Result != 0 && (req.Op != wire.OpExpiry || req.Flags&wire.At != 0) {
		reply.Result = toWall(reply.Result, s.lead())
	}
	value := item.Value()
	ok := false
	reply.Type = item.Type()
	switch {
	case !req.Reads(item.Type()):
		reply.Status = wire.WrongType
		return
	case req.Op == wire.OpSize:
		reply.Result = int64(len(value))
		return
	case req.Op == wire.OpExpiry:
		return
	case req.Op == wire.OpHGet:
		value, ok = layout.FindField(value, req.Value)
		if !ok {
			reply.Status = wire.NotFound
		}
	}
	from, to := layout.Clip(len(value), req.A, req.B)
	reply.Value = value[from:to]
}

func (s *Store) scan(cursor uint32, count int, reply *wire.Reply) {
	keys := s.scratch()
	for range maxScanBuckets {
		cursor = s.index.walk(cursor, func(_ layout.Pointer, item layout.Item) {
			if !s.expired(item.Expiry()) {
				keys = layout.AppendField(keys, item.Key(), []byte{byte(item.Type())})
				count--
			}
		})
		if cursor == 0 || count <= 0 || len(keys) >= maxScanBytes {
			break
		}
	}
	s.buffer = keys
	reply.Value = keys
	reply.Result = int64(cursor)
}

// scratch returns the empty buffer, and lets go of one that a large value has blown up.
func (s *Store) scratch() []byte {
	if cap(s.buffer) > 2*maxScanBytes {
		s.buffer = nil
	}
	return s.buffer[:0]
}
