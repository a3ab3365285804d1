package gateway

import (
	"bytes"
	"errors"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	maxBatch = 128
	// smallValue bounds what a batch holds. A longer value is read again when its turn has come.
	smallValue = 32 << 10
	keptValue  = 512
	opSize     = 384 + keptValue
)

// batch holds the requests of pipelined commands, which are under way together.
type batch struct {
	pipeline *driver.Pipeline
	ops      []op
	cutShort int  // reads among them
	serial   bool // each request ends before the next starts
	// abandoned is set once a request has been given up because the client has gone. All later ones would be as late.
	abandoned bool
}

// op is a request, and later its outcome.
type op struct {
	wire.Request
	length int64 // that was asked for, if B is less
	again  bool
	then   func(*session, *op) // writes its reply, by session.w
	reply  wire.Reply
	err    error
	buffer []byte
}

func (b *batch) landed(index int, reply *wire.Reply, err error) {
	b.ops[index].reply = *reply
	b.ops[index].err = err
	b.abandoned = b.abandoned || (err != nil && errors.Is(err, driver.ErrCallerGone))
}

// queue starts a request on the selected keyspace. Its key and value must last until the next settle.
func (s *session) queue(req wire.Request, then func(*session, *op)) {
	b := &s.batch
	for i := 0; b.cutShort > 0 && req.Op.Writes() && i < len(b.ops); i++ {
		if earlier := &b.ops[i]; earlier.length > 0 && bytes.Equal(earlier.Key, req.Key) {
			s.settle() // it may have to read again, and must not see this write
		}
	}
	index := len(b.ops)
	if index == cap(b.ops) {
		b.ops = append(b.ops, op{})
	}
	b.ops = b.ops[:index+1]
	o := &b.ops[index]
	o.Request, o.then = req, then
	if index > 0 && (req.Op == wire.OpGet || req.Op == wire.OpHGet) && req.B > smallValue {
		o.length = req.B
		o.B = smallValue + 1
		b.cutShort++
	}
	if b.abandoned {
		o.err = driver.ErrCallerGone
	} else {
		b.pipeline.Add(s.socket, index, &o.Request, o.buffer)
	}
	if b.serial || len(b.ops) == maxBatch {
		s.settle()
	}
}

// settle waits for the batch, and only then writes its replies: a slow reader must hold no request's slot.
func (s *session) settle() {
	b := &s.batch
	if len(b.ops) == 0 {
		return
	}
	b.pipeline.Drain(s.socket)
	for i := range b.ops {
		o := &b.ops[i]
		if (o.again || (o.length > 0 && len(o.reply.Value) > smallValue)) && s.w.err == nil {
			s.readAgain(i)
		}
		o.then(s, o)
		buffer := o.buffer
		if size := cap(o.reply.Value); size > cap(buffer) && size <= keptValue {
			buffer = o.reply.Value[:0]
		}
		*o = op{buffer: buffer}
	}
	b.ops = b.ops[:0]
	b.cutShort = 0
}

func (s *session) readAgain(index int) {
	b := &s.batch
	o := &b.ops[index]
	o.B = max(o.B, o.length)
	b.pipeline.Add(s.socket, index, &o.Request, nil)
	b.pipeline.Drain(s.socket)
	for i := index + 1; i < len(b.ops); i++ { // so that none of them shows an older value
		b.ops[i].again = b.ops[i].again || bytes.Equal(b.ops[i].Key, o.Key)
	}
}

// await sees one request through, after all earlier ones.
func (s *session) await(req wire.Request) (reply wire.Reply, err error) {
	s.settle()
	s.queue(req, func(_ *session, o *op) { reply, err, o.reply.Value, o.buffer = o.reply, o.err, nil, nil })
	s.settle()
	return reply, err
}

// tally adds up the outcomes of a command on several keys.
type tally struct {
	count int64
	err   error // the first
}
