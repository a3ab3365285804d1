package driver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"sort"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// The requests here are for a whole shard, and name it by a place on the ring. Each reply tells where that shard's
// range ends, so a walk along the ring misses nothing even if the client's map is out of date.
const (
	// ringEnd is one more than the last place.
	ringEnd = 1 << 32
	// walkEnd is one more than the last cursor in a shard's walk over its keys.
	walkEnd = 1 << 32
)

// placeRange is a stretch of the ring, with both ends.
type placeRange struct{ first, last uint64 }

func (r placeRange) holds(hash uint64) bool {
	place := hash >> placeShift
	return place >= r.first && place <= r.last
}

// askShard runs a request on the shard that holds a place. It returns the shard's range from that place on.
func (c *Client) askShard(
	ctx context.Context,
	place uint64,
	cursor uint32,
	req wire.Request,
) (wire.Reply, placeRange, error) {
	req.StartAt(uint32(place), cursor)
	reply, err := c.messenger.do(ctx, &req, place<<placeShift, nil)
	last := max(uint64(reply.LastPlace()), place)
	return reply, placeRange{first: place, last: last}, err
}

// Scan visits about count keys, and returns the next cursor: 0 at the end.
//
// The high half of a cursor lies in the range of one of the shards that the keyspace was created with. The low half is
// a point in the order in which every shard walks its keys. All shards that the range has been split into are walked
// side by side, so a split in mid-scan changes nothing.
func (c *Client) Scan(
	ctx context.Context,
	cursor uint64,
	count int,
	visit func(key []byte, t layout.Type),
) (next uint64, err error) {
	t := c.router.current()
	initial := initialRange(t.keyspace, cursor>>placeShift)

	var pages []scanPage
	reached := uint64(walkEnd) // the point up to which every shard has walked
	for place := initial.first; place <= initial.last; {
		share := count >> t.findPlace(uint32(place)).shard.Depth
		reply, places, err := c.askShard(ctx, place, uint32(cursor), wire.NewScan(int64(share)))
		if err != nil {
			return cursor, err
		}
		if stop := reply.NextCursor(); stop != 0 {
			reached = min(reached, uint64(stop))
		}
		pages = append(pages, scanPage{places: places, keys: reply.Value})
		place = places.last + 1
	}

	for _, page := range pages {
		page.visitBefore(reached, visit)
	}
	if reached == walkEnd {
		return (initial.last + 1) << placeShift, nil // which overflows to 0 after the last range
	}
	return initial.first<<placeShift | reached, nil
}

// initialRange returns the range of the shard that held a place when the keyspace was created.
func initialRange(keyspace *cluster.Keyspace, place uint64) placeRange {
	index := sort.Search(keyspace.Shards-1, func(i int) bool {
		_, last := keyspace.Bounds(i)
		return uint64(last) >= place
	})
	first, last := keyspace.Bounds(index)
	return placeRange{first: uint64(first), last: uint64(last)}
}

// scanPage is one shard's reply to an OpScan.
type scanPage struct {
	places placeRange
	// keys is a list of fields. The name of each is a key, and its value is one byte with the key's type.
	keys []byte
}

// visitBefore visits the page's keys that come before a point in the walk. The later ones will come again in the next
// call of Scan. It leaves out keys beyond the shard's range, which a shard still has for a while after a split.
func (p scanPage) visitBefore(reached uint64, visit func(key []byte, t layout.Type)) {
	layout.EachField(p.keys, func(key, valueType []byte) bool {
		hash := layout.HashKey(key)
		pointInWalk := uint64(bits.Reverse32(uint32(hash)))
		if len(valueType) == 1 && p.places.holds(hash) && pointInWalk < reached {
			visit(key, layout.Type(valueType[0]))
		}
		return true
	})
}

// Usage asks each shard in turn, and adds up.
func (c *Client) Usage(ctx context.Context) (wire.Usage, error) {
	var sum wire.Usage
	for place := uint64(0); place < ringEnd; {
		reply, places, err := c.askShard(ctx, place, 0, wire.NewUsage())
		if err != nil {
			return wire.Usage{}, err
		}
		var usage wire.Usage
		if err := json.Unmarshal(reply.Value, &usage); err != nil {
			return wire.Usage{}, fmt.Errorf("a shard sent malformed counts: %w", err)
		}
		sum.Add(usage)
		place = places.last + 1
	}
	return sum, nil
}

// ErrOvertaken means that a dump must start again, because its shard was split or has moved on too far.
var ErrOvertaken = errors.New("the shard's writes have outrun the backup")

// Dump visits Puts and Deletes which, in their order, give the content that the shard at a place had at one instant.
// It returns the last place of that shard's range.
func (c *Client) Dump(ctx context.Context, place uint64, visit func(*record.Record) error) (last uint64, err error) {
	var cursor uint32
	var position record.Position
	for {
		reply, places, err := c.askShard(ctx, place, cursor, wire.NewDump(position))
		wasSplit := err == nil && position != 0 && places.last != last
		if wasSplit || errors.Is(err, ErrUnmet) {
			return 0, ErrOvertaken
		}
		last = places.last
		if err != nil {
			return last, err
		}
		if err := visitWrites(reply.Value, places, visit); err != nil {
			return last, err
		}

		cursor = reply.NextCursor()
		position = reply.Version
		// With Recalled the reply has only records of the log, and has given the cursor back as it was.
		if cursor == 0 && !reply.Recalled {
			return last, nil
		}
	}
}

// visitWrites visits those of the encoded records that put or delete a key in the range.
func visitWrites(records []byte, places placeRange, visit func(*record.Record) error) error {
	return record.Each(records, func(r *record.Record) error {
		writes := r.Kind == record.Put || r.Kind == record.Delete
		if !writes || !places.holds(layout.HashKey(r.Key)) {
			return nil
		}
		return visit(r)
	})
}
