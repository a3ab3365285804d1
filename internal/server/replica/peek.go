package replica

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// peek answers a quorum reader, in any role.
func (r *Replica) peek(now clock.Instant, wall int64, req *wire.Request) {
	reply, shard, hash := &r.reply, r.Shard(), layout.HashKey(req.Key)
	age, known := r.Age(now)
	left := min(time.Duration(req.Cost)*time.Millisecond, time.Hour) - age
	shardClock := r.Store.ClockAt(now, wall)
	switch reads := req.Op == wire.OpGet || req.Op == wire.OpHGet; {
	case r.Keyspace().DirectSet || (!reads && req.Op != wire.OpLease && req.Op != wire.OpLayout):
		reply.Status = wire.Malformed
	case shard.Twin || (reads && !shard.Holds(hash)) || (!reads && req.B != int64(shard.Last)):
		reply.Status = wire.NotPrimary
	case !known || left <= 0 || shardClock == 0:
		reply.Status = wire.Busy
	case reads:
		reply.Version = r.Applied()
		r.Store.Peek(req, hash, shardClock, reply)
	default:
		r.Store.Read(req, hash, nil, reply)
		r.Store.Describe(&reply.Grant)
		reply.Lease = left
		reply.Clock = shardClock
	}
}
