package driver

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

// Scan visits about count keys of one shard, and returns the next cursor: 0 after the last shard.
func (c *Client) Scan(ctx context.Context, cursor uint64, count int, visit func(key []byte, t layout.Type)) (next uint64, err error) {
	// The high half of a cursor is a place on the ring, and the low half that shard's own cursor.
	reply, err := c.doAt(ctx, &wire.Request{Op: wire.OpScan, A: int64(uint32(cursor)), B: int64(count)}, cursor, nil)
	if err != nil {
		return cursor, err
	}
	layout.EachField(reply.Value, func(key, t []byte) bool {
		if len(t) == 1 {
			visit(key, layout.Type(t[0]))
		}
		return true
	})
	if reply.Result == 0 {
		return uint64(c.table.Load().find(cursor).shard.Last+1) << 32, nil
	}
	return cursor>>32<<32 | uint64(uint32(reply.Result)), nil
}

// Usage asks each shard in turn, and adds up.
func (c *Client) Usage(ctx context.Context) (sum wire.Usage, err error) {
	for _, r := range c.table.Load().routes {
		reply, err := c.doAt(ctx, &wire.Request{Op: wire.OpUsage}, uint64(r.shard.First)<<32, nil)
		if err != nil {
			return wire.Usage{}, err
		}
		var u wire.Usage
		if err := json.Unmarshal(reply.Value, &u); err != nil {
			return wire.Usage{}, fmt.Errorf("shard %d sent malformed counts: %w", r.shard.ID.Index, err)
		}
		sum.Add(u)
	}
	return sum, nil
}
