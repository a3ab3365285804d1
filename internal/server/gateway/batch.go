package gateway

import (
	"bytes"
	"errors"
	"io"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway/netpoll"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

const (
	// maxBatch bounds the requests of one session that are under way together.
	maxBatch = 128
	// maxBatchedValue bounds the values that wait in a batch for their turn. See batch, on capped reads.
	maxBatchedValue = 32 << 10
	// maxKeptBuffer bounds the buffer for a value that a place in the batch keeps for its next request.
	maxKeptBuffer = 512
	// requestSize is about how much memory a place in the batch holds.
	requestSize = 384 + maxKeptBuffer
)

// batch lets the requests of a session's pipelined commands be under way together, and still look to the client as if
// each had run after the one before.
//
// # The order that commands keep
//
//  1. Replies are written in the order of their commands, since a client has nothing else to match them by. Requests
//     end in any order, so their outcomes wait in the batch until finish has them all. Nothing else is written while
//     the batch holds a request: whoever wants the writer gets it from the method writer, which finishes the batch.
//  2. Commands on one key take effect in their order. A read sees all earlier writes of the session and none of its
//     later ones, and never shows an older value than the read before it. driver.Pipeline keeps that order among the
//     requests that it is given. So the batch changes its pipeline only while it is empty.
//  3. A command that goes around the batch, such as SCAN or FLUSHDB, finishes the batch first, and ends before the
//     next command starts.
//  4. Commands on different keys may take effect in any order, as other clients see them, unless serial is set.
//
// # Capped reads
//
// A full batch of the largest values would hold 2 GiB. So each read but the first is capped at one byte more than
// maxBatchedValue. If that byte comes, the read is repeated in full when its reply is due. That is later than the
// requests behind it, so rule 2 needs two more:
//
//   - A write never joins a batch that has a capped read of its key. Or else the repeated read would see that write.
//   - Once a read has been repeated, so are the later reads of its key. Or else they could show an older value, if
//     another client has written in between.
type batch struct {
	// socket is the context of the requests.
	socket *netpoll.Socket
	// pipeline leads to the selected keyspace. It is nil until a command has opened that.
	pipeline *driver.Pipeline
	// out takes the replies.
	out resp.Writer

	// requests are those whose replies have yet to be written, in order. The places past its length keep their buffers.
	requests []request
	// cappedReads counts the capped ones among them.
	cappedReads int
	// encodedBefore is how much out had encoded when the first of them was added. It serves to check rule 1.
	encodedBefore int64

	// serial makes each request end before the next starts. EXEC sets it.
	serial bool
	// abandoned means that a request was given up because the client has gone. No later one is started: it would be
	// just as late, and could overwrite what the client has written through another node since.
	abandoned bool
}

// request is a request in a batch, and later its outcome.
type request struct {
	wire.Request
	writeReply replyFunc

	// fullLength is how many bytes the command has asked for if this is a capped read, and else 0.
	fullLength int64
	// stale means that an earlier read of the same key has been repeated.
	stale bool

	// ended means that reply and err are set.
	ended bool
	reply wire.Reply
	err   error
	// buffer is where the driver puts the reply's value, if that fits.
	buffer []byte
}

// A replyFunc writes the Redis reply to a request that has ended. It must not use the session, or keep the request.
type replyFunc func(w *resp.Writer, r *request)

func newBatch(socket *netpoll.Socket, replies io.Writer) batch {
	return batch{socket: socket, out: resp.Writer{Out: replies, BeforeOverflow: socket.Block}}
}

// useDriver sends all further requests to the keyspace of db. It is nil if there are to be none for now.
func (b *batch) useDriver(db *driver.Client) {
	invariant.Check(b.empty(), "the batch changes its pipeline only while it is empty")
	b.pipeline = nil
	if db != nil {
		b.pipeline = db.NewPipeline(b.recordOutcome)
	}
}

// add starts a request, and has writeReply called when its reply is due. That may be before add returns. The request's
// key and value must stay as they are until then.
func (b *batch) add(req wire.Request, writeReply replyFunc) {
	if b.cappedReads > 0 && req.Op.Writes() && b.hasCappedRead(req.Key) {
		b.finish()
	}
	index := len(b.requests)
	r := b.grow()
	r.Request = req
	r.writeReply = writeReply
	if index == 0 {
		b.encodedBefore = b.out.Encoded()
	} else {
		b.maybeCap(r)
	}

	if b.abandoned {
		b.recordOutcome(index, &wire.Reply{}, driver.ErrCallerGone)
	} else {
		b.pipeline.Add(b.socket, index, &r.Request, r.buffer)
	}
	if b.serial || len(b.requests) == maxBatch {
		b.finish()
	}
}

// do runs one request by itself, after all earlier ones, and returns its outcome instead of writing a reply.
func (b *batch) do(req wire.Request) (reply wire.Reply, err error) {
	b.finish()
	b.add(req, func(_ *resp.Writer, r *request) {
		reply = r.reply
		err = r.err
		// The value is the caller's now, so its memory must not serve another request.
		r.reply.Value = nil
		r.buffer = nil
	})
	b.finish()
	return reply, err
}

// grow returns a new last place in the batch. It reuses an old place with its buffer, if there is one.
func (b *batch) grow() *request {
	index := len(b.requests)
	if index == cap(b.requests) {
		b.requests = append(b.requests, request{})
	}
	b.requests = b.requests[:index+1]
	return &b.requests[index]
}

func (b *batch) maybeCap(r *request) {
	if r.Op != wire.OpGet && r.Op != wire.OpHGet {
		return
	}
	offset, length := r.Range()
	if length > maxBatchedValue {
		r.fullLength = length
		r.SetRange(offset, maxBatchedValue+1)
		b.cappedReads++
	}
}

func (b *batch) hasCappedRead(key []byte) bool {
	for i := range b.requests {
		if r := &b.requests[i]; r.capped() && bytes.Equal(r.Key, key) {
			return true
		}
	}
	return false
}

// recordOutcome is called by the pipeline as each request ends, in any order.
func (b *batch) recordOutcome(index int, reply *wire.Reply, err error) {
	r := &b.requests[index]
	r.ended = true
	r.reply = *reply
	r.err = err
	if err != nil && errors.Is(err, driver.ErrCallerGone) {
		b.abandon()
	}
}

// finish waits for all requests, and then writes their replies in order. It writes none any sooner, because a write can
// wait for a slow client, and would meanwhile hold the driver's slots, which all sessions share.
func (b *batch) finish() {
	if b.empty() {
		return
	}
	invariant.Check(b.out.Encoded() == b.encodedBefore, "no reply is written ahead of those that the batch owes")
	b.pipeline.Drain(b.socket)
	for i := range b.requests {
		r := &b.requests[i]
		if (r.stale || r.truncated()) && b.out.Err() == nil {
			b.repeatRead(i)
		}
		invariant.Check(r.ended, "a request has ended before its reply is written")
		r.writeReply(&b.out, r)
		r.recycle()
	}
	b.requests = b.requests[:0]
	b.cappedReads = 0
}

// repeatRead runs a read again without its cap, and marks the later reads of its key as stale.
func (b *batch) repeatRead(index int) {
	r := &b.requests[index]
	if r.capped() {
		offset, _ := r.Range()
		r.SetRange(offset, r.fullLength)
	}
	b.pipeline.Add(b.socket, index, &r.Request, nil)
	b.pipeline.Drain(b.socket)

	for i := index + 1; i < len(b.requests); i++ {
		if later := &b.requests[i]; bytes.Equal(later.Key, r.Key) {
			invariant.Check(!later.Op.Writes(), "no write follows a capped read of its key in one batch")
			later.stale = true
		}
	}
}

// writer finishes the batch, and returns the writer for the reply that comes next.
func (b *batch) writer() *resp.Writer {
	b.finish()
	return &b.out
}

// abandon makes all further requests fail without being sent.
func (b *batch) abandon() { b.abandoned = true }

func (b *batch) empty() bool { return len(b.requests) == 0 }

// writeErr returns why replies can no longer be sent, if so.
func (b *batch) writeErr() error { return b.out.Err() }

// size returns about how many bytes of memory the batch keeps while it is empty.
func (b *batch) size() int { return b.out.Size() + cap(b.requests)*requestSize }

func (r *request) capped() bool { return r.fullLength > 0 }

// truncated reports whether a capped read may have got only part of its value.
func (r *request) truncated() bool { return r.capped() && len(r.reply.Value) > maxBatchedValue }

// recycle clears the request, but keeps the memory of a small value, so that most reads allocate nothing.
func (r *request) recycle() {
	buffer := r.buffer
	if size := cap(r.reply.Value); size > cap(buffer) && size <= maxKeptBuffer {
		buffer = r.reply.Value[:0]
	}
	*r = request{buffer: buffer}
}
