package shard

import (
	"bytes"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/lookup"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/verbs"
)

type heapRegion struct {
	memory []byte
	taken  *int
}

func (heapRegion) Key() verbs.Key   { return 1 }
func (r heapRegion) Bytes() []byte  { return r.memory }
func (heapRegion) Prepare(int, int) {}

func (r heapRegion) Close() {
	clear(r.memory)
	*r.taken -= len(r.memory)
}

// primary is a store with a log that commits when the test says so.
type primary struct {
	*Store
	t           *testing.T
	now         clock.Instant
	end, stride record.Position
	uncommitted []record.Record
	committed   []record.Record
	numbers     uint64
	noMemory    bool
	taken       int // bytes of regions
}

func newPrimary(t *testing.T) *primary {
	p := &primary{t: t, end: record.Start(1), stride: 1}
	p.Store = New(func(size int) (Region, error) {
		if p.noMemory {
			return nil, errors.New("no memory")
		}
		p.taken += size
		return heapRegion{make([]byte, size), &p.taken}, nil
	}, 1)
	p.advance(time.Hour)
	return p
}

// limited makes it a cache, unless eviction is empty.
func (p *primary) limited(limit uint64, eviction cluster.Eviction) *primary {
	keyspace := cluster.Keyspace{Mode: cluster.Store, Eviction: eviction, Lease: cluster.DefaultLease}
	if eviction != "" {
		keyspace.Mode = cluster.Cache
	}
	keyspace.Memory = limit
	p.Configure(&keyspace, &cluster.Shard{Last: math.MaxUint32, Copies: []string{"one"}})
	return p
}

// settle runs the upkeep until it has nothing left to do.
func (p *primary) settle() {
	for steps, next := 0, p.now; next != clock.Never || len(p.uncommitted) > 0; steps++ {
		require.Less(p.t, steps, 100_000, "the upkeep does not end")
		if p.commit(); next != clock.Never {
			p.advance(next.Sub(p.now))
		}
		next = p.Upkeep(p.now, p)
	}
}

// checkBooks counts anew what the store keeps count of.
func (p *primary) checkBooks() {
	var counted arena
	for _, seg := range p.table.arena.segments {
		if seg != nil && !seg.draining {
			counted.touched += seg.touched
			for s := range seg.eachSlab() {
				counted.count(s.class, s.used)
			}
		}
	}
	require.Equal(p.t, [2]int{counted.touched, counted.needed}, [2]int{p.table.arena.touched, p.table.arena.needed})
	if c := p.table.cache; c != nil {
		queued := 0
		for queue, l := range c.lists[noQueue+1:] {
			for id := l.first; id != 0; id, queued = c.at(id).next, queued+1 {
				item := p.table.arena.item(c.at(id).item())
				require.True(p.t, item.Live() && entryID(item.Usage()) == id && c.at(id).queue() == noQueue+1+queue)
			}
		}
		require.Equal(p.t, p.table.index.items, queued)
	}
}

func (p *primary) advance(d time.Duration) {
	p.now = p.now.Add(d)
	p.SetTime(p.now, time.Duration(p.now).Milliseconds())
}

func (p *primary) Append(r *record.Record) {
	p.end += p.stride
	r.Position, r.Key, r.Value = p.end, bytes.Clone(r.Key), bytes.Clone(r.Value)
	p.uncommitted = append(p.uncommitted, *r)
}

func (p *primary) commit() {
	for i := range p.uncommitted {
		require.NoError(p.t, p.Apply(&p.uncommitted[i]))
	}
	p.committed, p.uncommitted = append(p.committed, p.uncommitted...), nil
}

// submit leaves the request's records uncommitted.
func (p *primary) submit(req wire.Request) (reply wire.Reply, after record.Position) {
	if !req.Op.Writes() {
		after = p.Read(&req, layout.HashKey(req.Key), p, &reply)
		return reply, after
	}
	if req.Caller == 0 {
		p.numbers++
		req.Caller, req.Number = 1, p.numbers
	}
	after = p.Write(&req, layout.HashKey(req.Key), p, &reply)
	return reply, after
}

func (p *primary) do(req wire.Request) wire.Reply {
	for {
		reply, _ := p.submit(req)
		if p.commit(); reply.Status != wire.Busy {
			return reply
		}
		p.advance(min(p.Upkeep(p.now, p).Sub(p.now), 10*time.Millisecond))
		p.commit()
	}
}

func set(key, value string) wire.Request {
	return wire.Request{Op: wire.OpSet, Key: []byte(key), Value: []byte(value)}
}

func get(key string) wire.Request {
	return wire.Request{Op: wire.OpGet, Key: []byte(key), B: math.MaxInt64}
}

func del(key string) wire.Request { return wire.Request{Op: wire.OpDelete, Key: []byte(key)} }

func (p *primary) ReadIndex(dst []byte, segment, offset int) bool {
	return copy(dst, p.table.index.segments[segment].memory[offset:]) == len(dst)
}

func (p *primary) ReadData(dst []byte, segment, offset int) bool {
	seg := p.table.arena.segments[segment]
	return seg != nil && offset < len(seg.memory) && copy(dst, seg.memory[offset:]) == len(dst)
}

func (p *primary) reader() *lookup.Reader { return &lookup.Reader{Memory: p, Seed: p.table.seed} }

// peek reads as a client does, by the two-read path.
func (p *primary) peek(key string) (string, bool) {
	r := p.reader()
	if !r.Search([]byte(key), layout.HashKey([]byte(key)), p.table.index.buckets) {
		return "", false
	}
	value, ok := r.AppendValue(nil, 0, math.MaxInt64)
	return string(value), ok
}

func (p *primary) content() map[string]string {
	all := map[string]string{}
	p.table.index.walkAll(func(_ layout.Pointer, item layout.Item) { all[string(item.Key())] = string(item.Value()) })
	return all
}
