package shard

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// benchKeys is small enough for the processor's caches, so that the benchmarks measure code and not memory.
const benchKeys = 1 << 12

// benchStore is a store with keys of 16 bytes and values of 32. It is its own log, which holds a single record.
type benchStore struct {
	*Store
	keys  [][]byte
	value []byte
	last  record.Record
}

func newBenchStore(b *testing.B, mode cluster.Mode) *benchStore {
	taken := 0
	allocate := func(size int) (Region, error) { return heapRegion{make([]byte, size), &taken}, nil }
	s := &benchStore{Store: New(allocate, 1), value: make([]byte, 32)}
	keyspace := cluster.Keyspace{Mode: mode, Memory: 1 << 30, Lease: cluster.DefaultLease}
	s.Configure(&keyspace, &cluster.Shard{Last: math.MaxUint32})
	s.SetTime(clock.Instant(time.Hour), time.Hour.Milliseconds())
	for i := range benchKeys {
		key := fmt.Appendf(nil, "key:%012d", i)
		s.keys = append(s.keys, key)
		s.set(b, key)
	}
	return s
}

func (s *benchStore) Append(r *record.Record) {
	r.Position = s.last.Position + 1
	s.last = *r
}

func (s *benchStore) set(b *testing.B, key []byte) {
	req := wire.NewSet(key, s.value)
	req.Caller = 1
	req.Number = uint64(s.last.Position) + 1
	var reply wire.Reply
	s.Write(&req, layout.HashKey(key), s, &reply)
	err := s.Apply(&s.last)
	if reply.Status != wire.OK || err != nil {
		b.Fatal(reply.Status, err)
	}
}

func benchEachMode(b *testing.B, run func(*testing.B, *benchStore)) {
	for _, mode := range []cluster.Mode{cluster.Store, cluster.Cache} {
		b.Run(string(mode), func(b *testing.B) {
			b.ReportAllocs()
			run(b, newBenchStore(b, mode))
		})
	}
}

func BenchmarkGet(b *testing.B) {
	benchEachMode(b, func(b *testing.B, s *benchStore) {
		for i := 0; b.Loop(); i++ {
			req := wire.NewGet(s.keys[i%benchKeys])
			var reply wire.Reply
			s.Read(&req, layout.HashKey(req.Key), s, &reply)
			if reply.Status != wire.OK {
				b.Fatal(reply.Status)
			}
		}
	})
}

func BenchmarkSetAndApply(b *testing.B) {
	benchEachMode(b, func(b *testing.B, s *benchStore) {
		for i := 0; b.Loop(); i++ {
			s.set(b, s.keys[i%benchKeys])
		}
	})
}
