package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/fifo"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

// pipelineDepth bounds the requests of one batch that are under way together.
const pipelineDepth = 256

// pipeline sends requests without waiting for the replies to earlier ones.
type pipeline struct {
	client *Client
	flying fifo.Queue[flight]
	done   func(index int, hash uint64, reply *wire.Reply, err error) error
	err    error // the first
}

type flight struct {
	call  *call
	index int
	hash  uint64
}

func (p *pipeline) add(ctx context.Context, index int, req *wire.Request, hash uint64) {
	// A retry could overtake, so a write waits for an earlier one to the same key.
	for i := p.flying.Len() - 1; i >= 0 && req.Op.Writes(); i-- {
		if p.flying.At(i).hash == hash {
			p.land(ctx, i+1)
			break
		}
	}
	// A batch that waited for a slot while it held others could deadlock with another.
	var k *call
	for k == nil && p.flying.Len() > 0 {
		if p.flying.Len() < pipelineDepth {
			k = p.client.calls.tryTake(false)
		}
		if k == nil {
			p.land(ctx, (p.flying.Len()+1)/2)
		}
	}
	if k == nil && p.err == nil {
		k, p.err = p.client.takeCall(ctx)
	}
	if p.err == nil {
		p.client.begin(ctx, k, req, hash, nil)
		p.flying.Push(flight{k, index, hash})
	} else if k != nil {
		p.client.calls.give(k)
	}
}

func (p *pipeline) land(ctx context.Context, count int) {
	for i := range p.flying.Len() {
		if k := p.flying.At(i).call; k.flying {
			k.lane.Load().flushStaged()
		}
	}
	for range count {
		f := p.flying.Pop()
		reply, err := p.client.finish(ctx, f.call)
		if err = p.done(f.index, f.hash, &reply, err); err != nil && p.err == nil {
			p.err = fmt.Errorf("entry %d of the batch: %w", f.index, err)
		}
	}
}

func (p *pipeline) close(ctx context.Context) error {
	p.land(ctx, p.flying.Len())
	return p.err
}

// GetBatch returns the values of several keys, with nil for a key that does not exist. An empty value is
// not nil. The keys are not read at one instant.
func (c *Client) GetBatch(ctx context.Context, keys [][]byte) ([][]byte, error) {
	values := make([][]byte, len(keys))
	p := pipeline{client: c, err: ctx.Err(), done: func(index int, hash uint64, reply *wire.Reply, err error) error {
		f, err := c.learn(ctx, hash, reply, err)
		if values[index] = f.value; errors.Is(err, ErrNotFound) {
			return nil
		}
		return err
	}}
	for i := 0; i < len(keys) && p.err == nil; i++ {
		req, hash := wire.Request{Op: wire.OpGet, Key: keys[i], B: wholeValue}, layout.HashKey(keys[i])
		if f, ok := c.readOneSidedly(&req, hash, nil); ok {
			values[i] = f.value
		} else if p.err = checkSizes(keys[i], nil); p.err == nil {
			p.add(ctx, i, &req, hash)
		}
	}
	if err := p.close(ctx); err != nil {
		return nil, err
	}
	return values, nil
}

// Entry is a key with its value.
type Entry struct{ Key, Value []byte }

// SetBatch sets several keys, pipelined. Of two entries for one key, the later wins. It is not atomic: it
// stops at the first error, and any of the other entries may then have been set. Only an entry that is too
// large is found before anything is sent.
func (c *Client) SetBatch(ctx context.Context, entries []Entry, options ...SetOption) error {
	req, err := setRequest(nil, nil, options)
	if err != nil {
		return err
	}
	for i, e := range entries {
		if err := checkSizes(e.Key, e.Value); err != nil {
			return fmt.Errorf("entry %d of the batch: %w", i, err)
		}
	}
	p := pipeline{client: c, done: func(_ int, _ uint64, _ *wire.Reply, err error) error { return err }}
	for i := 0; i < len(entries) && p.err == nil; i++ {
		req.Key, req.Value = entries[i].Key, entries[i].Value
		p.add(ctx, i, &req, layout.HashKey(req.Key))
	}
	return p.close(ctx)
}
