package replica

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// maxHeld is how many replies may be held before requests are refused as busy.
const maxHeld = 8192

// heldReplies keeps the replies that rest on records which are not yet applied.
//
// A reply goes out only once its record is applied, and not as soon as it is committed. Otherwise a client could learn
// that its write is done, and then find the old item still live in a one-sided read.
//
// The replies are in the order of the positions that they wait for, so only the first has to be looked at. They are all
// of one epoch, since those positions say nothing of the records that a later primary commits.
type heldReplies struct {
	queue mem.Queue[heldReply]
	// outgoing is the reply that is being sent. A local variable would escape to the heap through the Client interface.
	outgoing wire.Reply
}

type heldReply struct {
	client Client
	after  record.Position // the reply goes out once this position has been applied
	hash   uint64          // of the request's key
	write  bool            // whether the request was a write

	// These are the fields of the reply. It carries no serving lease, which would be stale by the time that it is sent.
	id       uint32
	status   wire.Status
	recalled bool
	version  record.Position
	result   int64
	value    []byte
}

func (h *heldReplies) empty() bool { return h.queue.Len() == 0 }

func (h *heldReplies) full() bool { return h.queue.Len() >= maxHeld }

// hold keeps a copy of a reply until the position after has been applied.
func (h *heldReplies) hold(client Client, reply *wire.Reply, after record.Position, hash uint64, write bool) {
	if invariant.Enabled && !h.empty() {
		last := h.queue.At(h.queue.Len() - 1)
		invariant.Check(last.after <= after, "held replies are in the order of their positions")
		invariant.Check(last.after.Epoch() == after.Epoch(), "no reply is held beyond its epoch")
	}
	h.queue.Push(heldReply{
		client:   client,
		after:    after,
		hash:     hash,
		write:    write,
		id:       reply.ID,
		status:   reply.Status,
		recalled: reply.Recalled,
		version:  reply.Version,
		result:   reply.Result,
		value:    bytes.Clone(reply.Value),
	})
}

// due reports whether the first reply may go out, now that the log is applied up to a position.
func (h *heldReplies) due(applied record.Position) bool {
	return !h.empty() && h.queue.At(0).after <= applied
}

func (h *heldReplies) pop() heldReply { return h.queue.Pop() }

// send sends a reply that is due, with a guess at where its key's item is now.
func (h *heldReplies) send(held *heldReply, item layout.Pointer) {
	h.outgoing = wire.Reply{
		ID:       held.id,
		Status:   held.status,
		Recalled: held.recalled,
		Version:  held.version,
		Result:   held.result,
		Pointer:  item,
		Value:    held.value,
	}
	held.client.Reply(&h.outgoing)
}

// interrupt tells the client, in place of the reply, that this copy cannot say how its request will end.
func (h *heldReplies) interrupt(held *heldReply) {
	h.outgoing = wire.Reply{ID: held.id, Status: wire.Interrupted}
	held.client.Reply(&h.outgoing)
}

func (h *heldReplies) interruptAll() {
	for !h.empty() {
		held := h.pop()
		h.interrupt(&held)
	}
}
