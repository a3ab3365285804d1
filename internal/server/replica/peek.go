package replica

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// maxStaleness bounds what a quorum reader may ask for, so that the lease in the reply fits its field on the wire.
const maxStaleness = time.Hour

// peek answers a quorum reader, in any role, if the copy is as fresh as the request demands. The reader asks either for
// a key, or for the lease or the layout that it needs to read the copy one-sidedly.
func (r *Replica) peek(now clock.Instant, wall int64, req *wire.Request, reply *wire.Reply) {
	readsKey := req.Op == wire.OpGet || req.Op == wire.OpHGet
	readsShard := req.Op == wire.OpLease || req.Op == wire.OpLayout
	if r.Keyspace().DirectSet || (!readsKey && !readsShard) {
		reply.Status = wire.Malformed
		return
	}

	shard := r.Shard()
	hash := layout.HashKey(req.Key)
	if shard.Twin || (readsKey && !shard.Holds(hash)) || (readsShard && !req.RequiresLastPlace(shard.Last)) {
		reply.Status = wire.NotPrimary
		return
	}

	age, ageKnown := r.Age(now)
	freshFor := min(req.Staleness(), maxStaleness) - age
	shardClock := r.Store.ClockAt(now, wall)
	if !ageKnown || freshFor <= 0 || shardClock == 0 {
		reply.Status = wire.Busy
		return
	}

	if readsKey {
		reply.Version = r.Applied() // this stays for a missing key, so the reader can tell which answer is newer
		r.Store.Peek(req, hash, shardClock, reply)
		return
	}
	r.Store.Read(req, hash, nil, reply)
	r.Store.Describe(&reply.Grant)
	reply.Lease = freshFor
	reply.Clock = shardClock
}
