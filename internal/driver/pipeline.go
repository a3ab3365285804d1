package driver

import (
	"cmp"
	"context"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/fifo"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

// pipelineDepth bounds the requests of one pipeline that are under way together.
const pipelineDepth = 256

// Pipeline sends requests without waiting for the replies to earlier ones. Those on one key take effect in
// their order. It belongs to one goroutine, which must not wait for anything else until it has called Drain.
type Pipeline struct {
	client *Client
	flying fifo.Queue[flight]
	done   func(index int, reply *wire.Reply, err error)
	reply  wire.Reply
	after  flight
	now    clock.Instant // read for every few requests

	begun, landed int64
	newest        [pipelineDepth]int64 // by hash: no later flight has such a one
}

type flight struct {
	call   *call
	index  int
	hash   uint64
	number int64
}

// NewPipeline returns a pipeline that calls done for each request, in any order.
func (c *Client) NewPipeline(done func(index int, reply *wire.Reply, err error)) *Pipeline {
	return &Pipeline{client: c, done: done}
}

// Add starts a request on a key. The reply's value is appended to dst.
func (p *Pipeline) Add(ctx context.Context, index int, req *wire.Request, dst []byte) {
	hash := layout.HashKey(req.Key)
	if p.client.settings.Staleness != 0 && req.Op == wire.OpGet {
		f, err := p.client.Read(ctx, req, dst)
		p.reply = wire.Reply{Value: f.Value, Version: f.Version}
		p.done(index, &p.reply, err)
		return
	}
	after := p.order(ctx, req, hash)
	if (req.Op == wire.OpGet || req.Op == wire.OpHGet) && after == nil {
		if f, ok := p.client.readOneSidedly(req, hash, dst); ok {
			p.reply = wire.Reply{Value: f.Value, Version: f.Version}
			p.done(index, &p.reply, nil)
			return
		}
	}
	k, err := p.takeCall(ctx, req)
	if err != nil {
		p.reply = wire.Reply{}
		p.done(index, &p.reply, err)
		return
	}
	if p.now == 0 || p.begun%16 == 0 {
		p.now = clock.Now()
	}
	if req.Op.Writes() && after != nil && p.landed < after.number {
		k.after = after.call
	}
	p.client.begin(ctx, k, req, hash, dst, p.now)
	p.begun++
	p.flying.Push(flight{k, index, hash, p.begun})
	p.newest[hash%pipelineDepth] = p.begun
}

// order keeps a request from overtaking an earlier one on its key, as a retry could. It waits for that, or
// returns it if the two can be under way together: two reads by message, or two writes of which the node
// takes the second only if it has logged the first.
func (p *Pipeline) order(ctx context.Context, req *wire.Request, hash uint64) (after *flight) {
	for i := int(p.newest[hash%pipelineDepth]-p.landed) - 1; i >= 0; i-- {
		earlier := *p.flying.At(i)
		if earlier.hash != hash {
			continue
		}
		if k := earlier.call; k.Request.Op.Writes() == req.Op.Writes() && k.flying && k.route == p.client.table.Load().find(hash) {
			p.after = earlier
			return &p.after
		}
		p.land(ctx, i+1)
		break
	}
	return nil
}

func (p *Pipeline) takeCall(ctx context.Context, req *wire.Request) (*call, error) {
	if err := cmp.Or(ctx.Err(), CheckSizes(req.Key, req.Value)); err != nil {
		return nil, err
	}
	// A pipeline that waited for a slot while it held others could deadlock with another.
	for p.flying.Len() > 0 {
		if p.flying.Len() < pipelineDepth {
			if k := p.client.calls.tryTake(); k != nil {
				return k, nil
			}
		}
		p.land(ctx, (p.flying.Len()+1)/2)
	}
	return p.client.takeCall(ctx)
}

func (p *Pipeline) land(ctx context.Context, count int) {
	if turns, ok := ctx.(Cooperator); ok && count > 0 && !p.flying.At(0).call.answered() {
		turns.Yield() // so that the others' requests go out with these
	}
	for i := range p.flying.Len() {
		if k := p.flying.At(i).call; k.flying {
			k.lane.Load().flushStaged()
		}
	}
	for p.now = 0; count > 0; count-- {
		f := p.flying.Pop()
		p.landed++
		reads := !f.call.Request.Op.Writes()
		var err error
		p.reply, err = p.client.conclude(ctx, f.call)
		retried := f.call.Retried()
		p.client.calls.give(f.call)
		if reads && retried {
			p.outdateReads(f.hash)
		}
		if reads {
			p.client.learn(ctx, f.hash, &p.reply)
		}
		p.done(f.index, &p.reply, err)
	}
}

// outdateReads has the reads of a key that are under way sent again, since an earlier one has been answered after them.
// No write of that key is among them: it would have waited for the earlier read.
func (p *Pipeline) outdateReads(hash uint64) {
	for i := range p.flying.Len() {
		if later := p.flying.At(i); later.hash == hash {
			later.call.outdated = true
		}
	}
}

// Drain sees all requests through.
func (p *Pipeline) Drain(ctx context.Context) { p.land(ctx, p.flying.Len()) }
