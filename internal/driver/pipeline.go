package driver

import (
	"cmp"
	"context"
	"sync"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// pipelineDepth bounds the requests of one pipeline that are under way together.
const pipelineDepth = 256

// Pipeline sends requests without waiting for the replies to earlier ones. Those on one key take effect in
// their order. It belongs to one goroutine, which must not wait for anything else until it has called Drain.
//
// While one shard holds it up, it keeps no slot of any other: see setAside.
type Pipeline struct {
	client *Client
	flying mem.Queue[flight]
	done   func(index int, reply *wire.Reply, err error)
	reply  wire.Reply
	after  flight
	now    clock.Instant // read for every few requests

	aside   map[*pool]*sideline // nil unless a shard has held up this landing
	landing sync.WaitGroup      // the goroutines of aside

	begun, landed int64
	newest        [pipelineDepth]int64 // by hash: no later flight has such a one
}

type flight struct {
	call   *call
	index  int
	hash   uint64
	number int64
}

// sideline is the flights to one shard that a goroutine of their own sees through, and then their outcomes.
type sideline struct {
	flying   mem.Queue[flight]
	outcomes []landed
}

type landed struct {
	index int
	reply wire.Reply
	err   error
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
	r := p.client.table.Load().find(hash)
	after := p.order(ctx, req, r, hash)
	if (req.Op == wire.OpGet || req.Op == wire.OpHGet) && after == nil {
		if f, ok := p.client.readOneSidedly(req, hash, dst); ok {
			p.reply = wire.Reply{Value: f.Value, Version: f.Version}
			p.done(index, &p.reply, nil)
			return
		}
	}
	k, since, err := p.takeCall(ctx, req, r, hash)
	if err != nil {
		p.reply = wire.Reply{}
		p.done(index, &p.reply, err)
		return
	}
	if req.Op.Writes() && after != nil && p.landed < after.number {
		k.after = after.call
	}
	p.client.begin(ctx, k, req, hash, dst, since)
	p.begun++
	p.flying.Push(flight{call: k, index: index, hash: hash, number: p.begun})
	p.newest[hash%pipelineDepth] = p.begun
}

// order keeps a request from overtaking an earlier one on its key, as a retry could. It waits for that, or
// returns it if the two can be under way together: two reads by message, or two writes of which the node
// takes the second only if it has logged the first. So all flights on one key have slots of one pool.
func (p *Pipeline) order(ctx context.Context, req *wire.Request, r *route, hash uint64) (after *flight) {
	for i := int(p.newest[hash%pipelineDepth]-p.landed) - 1; i >= 0; i-- {
		earlier := *p.flying.At(i)
		if earlier.hash != hash {
			continue
		}
		k := earlier.call
		if k.Request.Op.Writes() == req.Op.Writes() && k.flying && k.route == r && k.pool == r.pool {
			p.after = earlier
			return &p.after
		}
		p.land(ctx, i+1)
		break
	}
	return nil
}

// takeCall returns a slot, and the time from which its request counts.
func (p *Pipeline) takeCall(
	ctx context.Context, req *wire.Request, r *route, hash uint64,
) (*call, clock.Instant, error) {
	if err := cmp.Or(ctx.Err(), CheckSizes(req.Key, req.Value)); err != nil {
		return nil, 0, err
	}
	for {
		if p.flying.Len() < pipelineDepth {
			if k := r.pool.tryTake(); k != nil {
				return k, p.recently(), nil
			}
		}
		if p.flying.Len() == 0 {
			break
		}
		// A pipeline that waited for a slot while it held others could deadlock with another.
		p.land(ctx, (p.flying.Len()+1)/2)
	}
	p.now = 0
	since := clock.Now()
	k, err := p.client.awaitSlot(ctx, hash, since)
	return k, since, err
}

func (p *Pipeline) recently() clock.Instant {
	if p.now == 0 || p.begun%16 == 0 {
		p.now = clock.Now()
	}
	return p.now
}

// land sees at least so many of the oldest flights through.
func (p *Pipeline) land(ctx context.Context, count int) {
	if turns, ok := ctx.(Cooperator); ok && count > 0 && !p.flying.At(0).call.answered() {
		turns.Yield() // so that the others' requests go out with these
	}
	for i := range p.flying.Len() {
		if k := p.flying.At(i).call; k.flying {
			k.lane.Load().flushStaged()
		}
	}
	p.now = 0
	for ; p.flying.Len() > 0 && (count > 0 || p.aside != nil); count-- {
		f := p.flying.Pop()
		p.landed++
		if p.flying.Len() > 0 {
			f.call.pipeline = p
		}
		err := p.client.landFlight(ctx, f, &p.flying, &p.reply)
		p.done(f.index, &p.reply, err)
	}
	if p.aside != nil {
		p.collectAside()
	}
}

// landFlight concludes a flight, and frees its slot. The later flights on its key are all in the queue.
func (c *Client) landFlight(ctx context.Context, f flight, later *mem.Queue[flight], reply *wire.Reply) (err error) {
	reads := !f.call.Request.Op.Writes()
	*reply, err = c.conclude(ctx, f.call)
	retried := f.call.Retried()
	f.call.free()
	if reads && retried {
		outdateReads(later, f.hash)
	}
	if reads {
		c.learn(ctx, f.hash, reply)
	}
	return err
}

// outdateReads has the reads of a key that are under way sent again, since an earlier one has been answered after them.
// No write of that key is among them: it would have waited for the earlier read.
func outdateReads(flying *mem.Queue[flight], hash uint64) {
	for i := range flying.Len() {
		if later := flying.At(i); later.hash == hash {
			later.call.outdated = true
		}
	}
}

// setAside is called by a flight that is held up. It gives the flights to each other shard a goroutine, or a few
// pipelines that wait for one shard would hold all slots of the rest. The landing then goes on until all have ended.
//
// A Cooperator has a goroutine of its own by now, so it has no turns to take, and all of them can use it.
func (p *Pipeline) setAside(ctx context.Context, slow *pool) {
	if p.aside != nil {
		return
	}
	p.aside = map[*pool]*sideline{}
	for range p.flying.Len() {
		f := p.flying.Pop()
		pool := f.call.pool
		if pool == slow {
			p.flying.Push(f)
			continue
		}
		if p.aside[pool] == nil {
			p.aside[pool] = new(sideline)
		}
		p.aside[pool].flying.Push(f)
	}
	for _, s := range p.aside {
		p.landing.Go(func() { s.land(ctx, p.client) })
	}
}

func (s *sideline) land(ctx context.Context, c *Client) {
	for s.flying.Len() > 0 {
		f := s.flying.Pop()
		outcome := landed{index: f.index}
		outcome.err = c.landFlight(ctx, f, &s.flying, &outcome.reply)
		s.outcomes = append(s.outcomes, outcome)
	}
}

func (p *Pipeline) collectAside() {
	p.landing.Wait()
	for _, s := range p.aside {
		for i := range s.outcomes {
			outcome := &s.outcomes[i]
			p.done(outcome.index, &outcome.reply, outcome.err)
		}
	}
	p.aside = nil
	p.landed = p.begun
}

// Drain sees all requests through.
func (p *Pipeline) Drain(ctx context.Context) { p.land(ctx, p.flying.Len()) }
