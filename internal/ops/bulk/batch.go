package bulk

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// batchBytes is the size of the requests at which a batch is sent.
const batchBytes = 1 << 20

// batch is a run of writes. It holds copies of their keys and values, because a source reuses its record, and a request
// may have to be sent again.
type batch struct {
	bytes    []byte // the keys and values, to which the requests point
	requests []wire.Request
	lines    []int64 // for each request, its line in the source, or 0
}

func (b *batch) isFull() bool {
	return len(b.bytes)+len(b.requests)*wire.RequestHeaderSize >= batchBytes
}

func (b *batch) reset() {
	b.bytes = b.bytes[:0]
	b.requests = b.requests[:0]
	b.lines = b.lines[:0]
}

// keep returns a copy of data that lasts until the batch is reset.
func (b *batch) keep(data []byte) []byte {
	b.bytes = append(b.bytes, data...)
	return b.bytes[len(b.bytes)-len(data):]
}

func (b *batch) add(r *record.Record, line int64, ttl time.Duration) {
	b.requests = append(b.requests, b.requestFor(r, ttl))
	b.lines = append(b.lines, line)
}

func (b *batch) requestFor(r *record.Record, ttl time.Duration) wire.Request {
	key := b.keep(r.Key)
	if r.Kind == record.Delete {
		return wire.NewDelete(key)
	}
	value := b.keep(r.Value)
	request := wire.NewSetOfType(key, r.Type, value)
	request.SetItemCost(r.Cost)
	if r.Expiry != 0 {
		request.SetDeadline(r.Expiry)
	} else {
		request.SetTTL(ttl.Milliseconds())
	}
	return request
}

// send sends all requests, and makes room where the options allow it. It returns how many were written.
func (b *batch) send(ctx context.Context, client *driver.Client, options Options) (int64, error) {
	invariant.Check(len(b.lines) == len(b.requests), "each request of a batch has a line")
	from := 0
	for {
		count, failedAt, err := b.sendFrom(ctx, client, from)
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

// sendFrom sends the requests from an index on. If some fail, it returns the index and the error of the earliest.
func (b *batch) sendFrom(
	ctx context.Context,
	client *driver.Client,
	from int,
) (written int64, failedAt int, failure error) {
	failedAt = len(b.requests)
	pipeline := client.NewPipeline(func(i int, _ *wire.Reply, err error) {
		switch {
		case err == nil || errors.Is(err, driver.ErrNotFound): // a key that is to be deleted may be gone already
			written++
		case i < failedAt:
			failedAt = i
			failure = err
		}
	})
	for i := from; i < len(b.requests) && failure == nil; i++ {
		pipeline.Add(ctx, i, &b.requests[i], nil)
	}
	pipeline.Drain(ctx)
	return written, failedAt, failure
}
