package client

import (
	"context"
	"iter"

	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

// Scan returns about count keys, perhaps none, and the cursor for the next call. Start with the cursor 0,
// and stop when 0 comes back. A key that exists throughout is returned exactly once, also across a
// failover; one that comes or goes meanwhile, once at most.
func (c *Client) Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	// The high half of a cursor is a place on the ring, and the low half that shard's own cursor.
	reply, err := c.doAt(ctx, &wire.Request{Op: wire.OpScan, A: int64(uint32(cursor)), B: int64(count)}, cursor, nil)
	if err != nil {
		return nil, cursor, err
	}
	layout.EachField(reply.Value, func(key, _ []byte) bool {
		keys = append(keys, key)
		return true
	})
	if reply.Result == 0 {
		return keys, uint64(c.table.Load().find(cursor).shard.Last+1) << 32, nil
	}
	return keys, cursor>>32<<32 | uint64(uint32(reply.Result)), nil
}

// Keys yields every key of a whole [Client.Scan], or ends with an error.
func (c *Client) Keys(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for cursor, first := uint64(0), true; first || cursor != 0; first = false {
			keys, next, err := c.Scan(ctx, cursor, 1024)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, key := range keys {
				if !yield(key, nil) {
					return
				}
			}
			cursor = next
		}
	}
}
