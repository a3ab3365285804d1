package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// shortItem is the header, key and value of a typical item, which lie in two cache lines.
const shortItem = 80

// PrefetchBucket starts to load the bucket of a hash.
func (s *Store) PrefetchBucket(hash uint64) {
	if s.index.buckets > 0 {
		mem.Prefetch(&s.index.home(hash)[0])
	}
}

// PrefetchItem starts to load the head of its item.
func (s *Store) PrefetchItem(hash uint64) {
	if p := s.index.guess(hash); p != 0 {
		item := s.arena.item(p)
		mem.Prefetch(&item[0])
		mem.Prefetch(&item[min(len(item), shortItem)-1])
	}
}

// Prefetch does both for the first records of a run.
func (s *Store) Prefetch(run []byte) {
	var hashes [record.LookAhead]uint64
	var r record.Record
	count := 0
	for ; count < len(hashes) && len(run) > 0; count++ {
		run, _ = r.Decode(run)
		hashes[count] = layout.HashKey(r.Key)
		s.PrefetchBucket(hashes[count])
	}
	for _, hash := range hashes[:count] {
		s.PrefetchItem(hash)
	}
}
