// Package bulk writes and reads whole keyspaces, in bounded memory.
package bulk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const batchBytes = 1 << 20

// Dial returns a client that reads by message, since only a reply tells a value's type and expiry.
func Dial(ctx context.Context, addrs []string, settings driver.Settings) (*driver.Client, error) {
	settings.PointerEntries = 0
	settings.TwoReads = false
	return driver.Dial(ctx, addrs, settings)
}

// Source calls put for each Put or Delete, with a line to name if that fails. It stops at put's first error.
type Source func(put func(r *record.Record, line int64) error) error

// Options are the choices of a load.
type Options struct {
	// TTL is for the records that have no expiry, unless it is 0.
	TTL time.Duration
	// MakeRoom, unless it is nil, is called when a shard is full. If it succeeds, the load goes on from
	// the refused record.
	MakeRoom func(ctx context.Context, refusal error) error
}

// batch holds copies of records, since a request may have to be sent again.
type batch struct {
	bytes    []byte
	requests []wire.Request
	lines    []int64
}

// Load writes records, those of one key in their order, and returns how many it wrote. If the source fails,
// all that it gave before is written.
func Load(ctx context.Context, c *driver.Client, options Options, source Source) (written int64, err error) {
	// One batch is filled while the other is sent.
	full := make(chan *batch)
	empty := make(chan *batch, 1)
	empty <- &batch{}
	sender, sending := errgroup.WithContext(ctx)
	sender.Go(func() error {
		for b := range full {
			count, err := b.send(ctx, c, options)
			written += count
			if err != nil {
				return err
			}
			empty <- &batch{bytes: b.bytes[:0], requests: b.requests[:0], lines: b.lines[:0]}
		}
		return nil
	})
	b := &batch{}
	flush := func() error {
		select {
		case next := <-empty:
			full <- b
			b = next
			return nil
		case <-sending.Done():
			return sending.Err()
		}
	}
	err = source(func(r *record.Record, line int64) error {
		b.add(r, line, options.TTL)
		if len(b.bytes)+len(b.requests)*wire.RequestHeaderSize < batchBytes {
			return nil
		}
		return flush()
	})
	flushErr := flush()
	close(full)
	err = cmp.Or(sender.Wait(), err, flushErr)
	return written, err
}

func (b *batch) keep(data []byte) []byte {
	b.bytes = append(b.bytes, data...)
	return b.bytes[len(b.bytes)-len(data):]
}

func (b *batch) add(r *record.Record, line int64, ttl time.Duration) {
	req := wire.Request{Op: wire.OpSet, Key: b.keep(r.Key), Value: b.keep(r.Value), Cost: r.Cost, A: ttl.Milliseconds()}
	if r.Expiry != 0 {
		req.A = r.Expiry
		req.Flags = wire.At
	}
	if r.Kind == record.Delete {
		req.Op = wire.OpDelete
	} else if r.Type == layout.Hash {
		req.Flags |= wire.WantHash
	}
	b.requests, b.lines = append(b.requests, req), append(b.lines, line)
}

func (b *batch) send(ctx context.Context, c *driver.Client, options Options) (int64, error) {
	for from := 0; ; {
		count, failedAt, err := b.sendFrom(ctx, c, from)
		if options.MakeRoom != nil && errors.Is(err, driver.ErrFull) {
			err = options.MakeRoom(ctx, err)
			if err == nil {
				// Later requests may have succeeded. They are sent again too, to keep the order within each key.
				from = failedAt
				continue
			}
		}
		if err != nil && b.lines[failedAt] != 0 {
			err = fmt.Errorf("line %d: %w", b.lines[failedAt], err)
		}
		return int64(from) + count, err
	}
}

// sendFrom sends the requests from an index on, and tells which was the first to fail.
func (b *batch) sendFrom(ctx context.Context, c *driver.Client, from int) (written int64, failedAt int, failure error) {
	failedAt = len(b.requests)
	p := c.NewPipeline(func(i int, _ *wire.Reply, err error) {
		if err == nil || errors.Is(err, driver.ErrNotFound) {
			written++
		} else if i < failedAt {
			failedAt = i
			failure = err
		}
	})
	for i := from; i < len(b.requests) && failure == nil; i++ {
		p.Add(ctx, i, &b.requests[i], nil)
	}
	p.Drain(ctx)
	return written, failedAt, failure
}
