package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// runBatch runs count requests in a pipeline, and passes the outcome of each to take. It starts no more of them once
// take has returned an error, and returns the first such error.
func (c *Client) runBatch(
	ctx context.Context,
	count int,
	request func(index int) wire.Request,
	take func(index int, reply *wire.Reply, err error) error,
) error {
	firstErr := ctx.Err()
	pipeline := c.driver.NewPipeline(func(index int, reply *wire.Reply, err error) {
		err = take(index, reply, err)
		if err != nil && firstErr == nil {
			firstErr = entryError(index, err)
		}
	})
	for i := 0; i < count && firstErr == nil; i++ {
		req := request(i)
		pipeline.Add(ctx, i, &req, nil)
	}
	pipeline.Drain(ctx)
	return firstErr
}

func entryError(index int, err error) error {
	return fmt.Errorf("entry %d of the batch: %w", index, err)
}

// GetBatch returns the values of several keys, with nil for a key that does not exist. An empty value is
// not nil. The keys are not read at one instant.
func (c *Client) GetBatch(ctx context.Context, keys [][]byte) ([][]byte, error) {
	values := make([][]byte, len(keys))
	request := func(i int) wire.Request { return wire.NewGet(keys[i]) }
	take := func(i int, reply *wire.Reply, err error) error {
		if errors.Is(err, ErrNotFound) {
			return nil
		}
		if err == nil {
			values[i] = reply.Value
		}
		return err
	}
	if err := c.runBatch(ctx, len(keys), request, take); err != nil {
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
	for i, entry := range entries {
		if err := driver.CheckSizes(entry.Key, entry.Value); err != nil {
			return entryError(i, err)
		}
	}
	request := func(i int) wire.Request {
		req.Key = entries[i].Key
		req.Value = entries[i].Value
		return req
	}
	take := func(_ int, _ *wire.Reply, err error) error { return err }
	return c.runBatch(ctx, len(entries), request, take)
}
