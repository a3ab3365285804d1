package driver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"sort"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// ask runs a ranged request on the shard that holds a place, and returns the last place that this holds.
func (c *Client) ask(ctx context.Context, place uint64, cursor uint32, req wire.Request) (reply wire.Reply, last uint64, err error) {
	req.A = int64(place<<32 | uint64(cursor))
	reply, err = c.doAt(ctx, &req, place<<32, nil)
	return reply, max(uint64(reply.Result)>>32, place), err
}

// Scan visits about count keys, and returns the next cursor: 0 at the end.
//
// The high half of a cursor lies in the range of one of the keyspace's first shards, and the low half is a
// place in the order in which every shard walks its keys. All that the range has been split into are walked
// side by side, so a split in mid-scan changes nothing.
func (c *Client) Scan(ctx context.Context, cursor uint64, count int, visit func(key []byte, t layout.Type)) (next uint64, err error) {
	t := c.table.Load()
	first, last := t.keyspace.Bounds(sort.Search(t.keyspace.Shards-1, func(i int) bool {
		_, last := t.keyspace.Bounds(i)
		return uint64(last) >= cursor>>32
	}))
	type piece struct {
		first, last uint64
		keys        []byte
	}
	var pieces []piece
	reached := uint64(1 << 32)
	for place := uint64(first); place <= uint64(last); {
		reply, end, err := c.ask(ctx, place, uint32(cursor), wire.Request{Op: wire.OpScan, B: int64(count >> t.find(place<<32).shard.Depth)})
		if err != nil {
			return cursor, err
		}
		if stop := uint32(reply.Result); stop != 0 {
			reached = min(reached, uint64(stop))
		}
		pieces = append(pieces, piece{first: place, last: end, keys: reply.Value})
		place = end + 1
	}
	for _, p := range pieces {
		layout.EachField(p.keys, func(key, t []byte) bool {
			if hash := layout.HashKey(key); len(t) == 1 && hash>>32 >= p.first && hash>>32 <= p.last && uint64(bits.Reverse32(uint32(hash))) < reached {
				visit(key, layout.Type(t[0]))
			}
			return true
		})
	}
	if reached == 1<<32 {
		return uint64(last+1) << 32, nil
	}
	return uint64(first)<<32 | reached, nil
}

// Usage asks each shard in turn, and adds up.
func (c *Client) Usage(ctx context.Context) (sum wire.Usage, err error) {
	for place := uint64(0); place < 1<<32; {
		reply, last, err := c.ask(ctx, place, 0, wire.Request{Op: wire.OpUsage})
		if err != nil {
			return wire.Usage{}, err
		}
		var u wire.Usage
		if err := json.Unmarshal(reply.Value, &u); err != nil {
			return wire.Usage{}, fmt.Errorf("a shard sent malformed counts: %w", err)
		}
		sum.Add(u)
		place = last + 1
	}
	return sum, nil
}

// ErrOvertaken means that a dump must start again, because its shard was split or has moved on too far.
var ErrOvertaken = errors.New("the shard's writes have outrun the backup")

// Dump visits Puts and Deletes which, in their order, give the content that the shard at a place had at one
// instant. It returns the last place that this holds.
func (c *Client) Dump(ctx context.Context, place uint64, visit func(*record.Record) error) (last uint64, err error) {
	for cursor, position := uint32(0), record.Position(0); ; {
		reply, end, err := c.ask(ctx, place, cursor, wire.Request{Op: wire.OpDump, Number: uint64(position)})
		if errors.Is(err, ErrUnmet) || (err == nil && position != 0 && end != last) {
			return 0, ErrOvertaken
		}
		if err == nil {
			err = record.Each(reply.Value, func(r *record.Record) error {
				if at := layout.HashKey(r.Key) >> 32; (r.Kind != record.Put && r.Kind != record.Delete) || at < place || at > end {
					return nil
				}
				return visit(r)
			})
		}
		cursor = uint32(reply.Result)
		position = reply.Version
		last = end
		if err != nil || (cursor == 0 && !reply.Recalled) {
			return last, err
		}
	}
}
