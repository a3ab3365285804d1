package driver

import (
	"cmp"
	"context"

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
}

type flight struct {
	call  *call
	index int
	hash  uint64
}

// NewPipeline returns a pipeline that calls done for each request, in any order.
func (c *Client) NewPipeline(done func(index int, reply *wire.Reply, err error)) *Pipeline {
	return &Pipeline{client: c, done: done}
}

// Add starts a request on a key. The reply's value is appended to dst.
func (p *Pipeline) Add(ctx context.Context, index int, req *wire.Request, dst []byte) {
	hash, follows := layout.HashKey(req.Key), false
	// A retry could overtake, so a request waits for an earlier one on the same key, unless both only read.
	for i := p.flying.Len() - 1; i >= 0; i-- {
		if earlier := p.flying.At(i); earlier.hash == hash {
			if follows = !req.Op.Writes() && !earlier.call.req.Op.Writes(); !follows {
				p.land(ctx, i+1)
			}
			break
		}
	}
	if (req.Op == wire.OpGet || req.Op == wire.OpHGet) && !follows {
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
	p.client.begin(ctx, k, req, hash, dst)
	p.flying.Push(flight{k, index, hash})
}

func (p *Pipeline) takeCall(ctx context.Context, req *wire.Request) (*call, error) {
	if err := cmp.Or(ctx.Err(), CheckSizes(req.Key, req.Value)); err != nil {
		return nil, err
	}
	// A pipeline that waited for a slot while it held others could deadlock with another.
	for p.flying.Len() > 0 {
		if p.flying.Len() < pipelineDepth {
			if k := p.client.calls.tryTake(false); k != nil {
				return k, nil
			}
		}
		p.land(ctx, (p.flying.Len()+1)/2)
	}
	return p.client.takeCall(ctx)
}

func (p *Pipeline) land(ctx context.Context, count int) {
	for i := range p.flying.Len() {
		if k := p.flying.At(i).call; k.flying {
			k.lane.Load().flushStaged()
		}
	}
	for range count {
		f := p.flying.Pop()
		reads := !f.call.req.Op.Writes()
		var err error
		if p.reply, err = p.client.finish(ctx, f.call); reads {
			p.client.learn(ctx, f.hash, &p.reply)
		}
		p.done(f.index, &p.reply, err)
	}
}

// Drain sees all requests through.
func (p *Pipeline) Drain(ctx context.Context) { p.land(ctx, p.flying.Len()) }
