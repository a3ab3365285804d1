// Package replica serves clients from one copy of a shard. It joins the shard's memory to its replication
// and holds back each reply until what it says is visible. Like those two, it has no I/O and no clock.
package replica

import (
	"bytes"
	"errors"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/shard"
)

const maxHeld = 8192

// Client takes replies. It must not keep them.
type Client interface{ Reply(*wire.Reply) }

// Replica is one copy of a shard. The events that it does not override go straight to the embedded copy.
type Replica struct {
	*replication.Copy
	Store  *shard.Store
	Counts wire.Counts

	id        cluster.ShardID
	held      mem.Queue[heldReply] // in the order of their positions
	reply     wire.Reply
	upkeepLog upkeepLog
}

type heldReply struct {
	client   Client
	after    record.Position
	hash     uint64
	id       uint32
	write    bool
	status   wire.Status
	version  record.Position
	result   int64
	recalled bool
	value    []byte
}

// sizedStore is a store that tells replication its size.
type sizedStore struct{ *shard.Store }

func (s sizedStore) SnapshotBytes() uint64 {
	usage := s.Usage()
	return uint64(usage.DataBytes + usage.Items*record.HeaderSize)
}

// New returns a replica of a store, which becomes the State of the options.
func New(id cluster.ShardID, store *shard.Store, o replication.Options) *Replica {
	o.State = sizedStore{store}
	c := replication.New(o)
	return &Replica{Copy: c, Store: store, id: id, upkeepLog: upkeepLog{copy: c}}
}

// Configure follows the cluster's view.
func (r *Replica) Configure(now clock.Instant, view *cluster.View) {
	epoch := r.Shard().Epoch
	r.Copy.Configure(now, view, r.id)
	if r.Shard().Epoch != epoch {
		r.interrupt()
	}
	if keyspace := r.Keyspace(); keyspace.Memory > 0 {
		r.Store.Configure(keyspace, r.Shard())
	}
}

// Stop ends the replica's role for good.
func (r *Replica) Stop(now clock.Instant) {
	r.Copy.Stop(now)
	r.interrupt()
}

func (r *Replica) interrupt() {
	r.Store.DropPending()
	r.upkeepLog = upkeepLog{copy: r.Copy}
	r.abandonHeld()
}

// abandonHeld tells the clients whose replies are held that we cannot say how their requests will end.
func (r *Replica) abandonHeld() {
	for r.held.Len() > 0 {
		held := r.held.Pop()
		r.reply = wire.Reply{ID: held.id, Status: wire.Interrupted}
		held.client.Reply(&r.reply)
	}
}

// Handle answers a request, now or in a later step. The times must have been read after the request arrived:
// the client counts its lease from when it sent it. The result tells whether it is a write whose outcome is in the log.
//
// Here and in Step, wall is the time that the node goes by, or 0 while it has yet to check its clock.
func (r *Replica) Handle(now clock.Instant, wall int64, req *wire.Request, client Client) (logged bool) {
	reply := &r.reply
	*reply = wire.Reply{ID: req.ID}
	lease := r.Lease(now)
	switch {
	case req.Flags&wire.AnyCopy != 0:
		r.peek(now, wall, req)
	case !r.Leading():
		reply.Status = wire.NotPrimary
	case lease == 0 || r.held.Len() >= maxHeld:
		reply.Status = wire.Busy
	case wall == 0 && r.Store.ClockAt(now, wall) == 0:
		reply.Status = wire.Busy // it cannot tell which keys have expired
	default:
		r.Store.SetTime(now, wall)
		hash := layout.HashKey(req.Key)
		after := r.execute(now, req, hash)
		logged = after != 0 && after == reply.Version
		if after > r.Applied() {
			r.held.Push(heldReply{
				client: client, after: r.End(), hash: hash, id: req.ID, write: req.Op.Writes(), status: reply.Status, version: reply.Version, result: reply.Result, recalled: reply.Recalled, value: bytes.Clone(reply.Value),
			})
			return logged
		}
		r.Store.Describe(&reply.Grant)
		reply.Lease, reply.Epoch = lease, r.Shard().Epoch
	}
	client.Reply(reply)
	return logged
}

func (r *Replica) execute(now clock.Instant, req *wire.Request, hash uint64) (after record.Position) {
	reply := &r.reply
	if req.Op.Ranged() {
		hash = uint64(req.A)
	}
	switch {
	case (req.Op.Keyed() || req.Op.Ranged()) && !r.Shard().Holds(hash):
		reply.Status = wire.NotPrimary
		return 0
	case !req.Op.Writes():
		return r.read(now, req, hash)
	}
	switch err := r.refusal(now, req.Op, hash); {
	case req.Flags&wire.Retry != 0 && req.Seen < record.Start(r.Shard().Floor):
		// A cache that has started empty cannot tell whether the first attempt was applied and then overwritten.
		reply.Status = wire.Forgotten
	case err == nil:
		r.Counts.Writes++
		return r.Store.Write(req, hash, r.Copy, reply)
	case errors.Is(err, replication.ErrBusy):
		reply.Status = wire.Busy
	case errors.Is(err, replication.ErrTooFewCopies):
		reply.Status, reply.Result = wire.TooFewCopies, int64(len(r.Shard().InSync))
	default:
		reply.Status, reply.Value = wire.DiskFailing, []byte(err.Error())
	}
	return 0
}

// HoldsLargeValue reports whether the key with that hash most likely has a value so large that going through it takes
// as long as a whole turn of other requests.
func (r *Replica) HoldsLargeValue(hash uint64) bool {
	const largeValue = 256 << 10
	return r.Store.Guess(hash).Class().Size() >= largeValue
}

// refusal returns why a write cannot be taken now, or nil. A full disk takes the writes by which it can be freed.
// HDEL and EXPIRE log the whole value again, so on a large one they would use up the room that deletes need.
func (r *Replica) refusal(now clock.Instant, op wire.Op, hash uint64) error {
	rewrites := op == wire.OpHDel || op == wire.OpExpire
	if op == wire.OpDelete || (rewrites && !r.HoldsLargeValue(hash)) {
		return r.Deletable(now)
	}
	return r.Writable(now)
}

func (r *Replica) read(now clock.Instant, req *wire.Request, hash uint64) (after record.Position) {
	reply := &r.reply
	if req.Op == wire.OpDump {
		r.dump(now, req)
	} else {
		after = r.Store.Read(req, hash, r.Copy, reply)
	}
	switch {
	case req.Op == wire.OpGet || req.Op == wire.OpHGet:
		r.Counts.MessageReads++
		if reply.Status == wire.NotFound {
			r.Counts.Misses++
		}
	case req.Op == wire.OpLease:
		r.Counts.OneSidedReads += uint64(uint32(req.A))
		r.Counts.Writes += uint64(req.A) >> 32
	case req.Op.Ranged():
		reply.Result |= int64(r.Shard().Last) << 32
	}
	return after
}

// Step does a bounded piece of work, and returns when it wants the next step at the latest.
func (r *Replica) Step(now clock.Instant, wall int64) clock.Instant {
	if r.Lease(now) == 0 {
		wall = 0
	}
	r.Store.SetTime(now, wall)
	applied := r.Applied()
	mayLog := r.mayLog(now)
	next := r.keepUp(now, mayLog)
	next = min(next, r.Copy.Step(now))

	for r.held.Len() > 0 && r.held.At(0).after <= r.Applied() {
		held := r.held.Pop()
		r.reply = wire.Reply{
			ID: held.id, Status: held.status, Version: held.version, Result: held.result, Recalled: held.recalled, Value: held.value,
			Pointer: r.Store.Guess(held.hash),
		}
		if held.write && !r.Replicated() {
			// It was committed by dropping the copies that it waited for, so it is not as safe as promised.
			r.reply = wire.Reply{ID: held.id, Status: wire.Interrupted}
		}
		held.client.Reply(&r.reply)
	}
	if r.held.Len() > 0 && r.Keyspace().Durability == cluster.Sync && r.DiskStuck() {
		r.abandonHeld() // they would wait for as long as the disk does, where their retries learn the cause
	}
	if r.Applied() != applied || (!mayLog && r.mayLog(now)) {
		return now // upkeep may have new work, or can go on
	}
	return next
}
