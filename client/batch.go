package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// pipeline runs count requests, until one fails or take returns an error for its reply.
func (c *Client) pipeline(ctx context.Context, count int, request func(int) wire.Request, take func(int, *wire.Reply, error) error) error {
	first := ctx.Err()
	p := c.driver.NewPipeline(func(index int, reply *wire.Reply, err error) {
		err = take(index, reply, err)
		if err != nil && first == nil {
			first = fmt.Errorf("entry %d of the batch: %w", index, err)
		}
	})
	for i := 0; i < count && first == nil; i++ {
		req := request(i)
		p.Add(ctx, i, &req, nil)
	}
	p.Drain(ctx)
	return first
}

// GetBatch returns the values of several keys, with nil for a key that does not exist. An empty value is
// not nil. The keys are not read at one instant.
func (c *Client) GetBatch(ctx context.Context, keys [][]byte) ([][]byte, error) {
	values := make([][]byte, len(keys))
	get := func(i int) wire.Request { return wire.Request{Op: wire.OpGet, Key: keys[i], B: wire.WholeValue} }
	if err := c.pipeline(ctx, len(keys), get, func(i int, reply *wire.Reply, err error) error {
		if err == nil {
			values[i] = reply.Value
		} else if !errors.Is(err, ErrNotFound) {
			return err
		}
		return nil
	}); err != nil {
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
		if err := driver.CheckSizes(e.Key, e.Value); err != nil {
			return fmt.Errorf("entry %d of the batch: %w", i, err)
		}
	}
	return c.pipeline(ctx, len(entries), func(i int) wire.Request {
		req.Key = entries[i].Key
		req.Value = entries[i].Value
		return req
	}, func(_ int, _ *wire.Reply, err error) error { return err })
}
