package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// In a large store, a lookup mostly waits for memory: first for the bucket and then for the item. A caller that knows
// several keys in advance prefetches all their buckets and then all their items, so that those waits overlap.

const (
	// typicalKey is the length of a typical key.
	typicalKey = 16
	// typicalItem is the size of the header, key and value of a typical item, which lie in two cache lines.
	typicalItem = 80
)

func (x *index) prefetchBucket(hash uint64) {
	if x.buckets > 0 {
		mem.Prefetch(&x.chainOf(hash)[0])
	}
}

func (x *index) prefetchItem(hash uint64) {
	if p := x.guess(hash); p != 0 {
		prefetchHead(x.arena.item(p))
	}
}

func prefetchHead(item layout.Item) {
	mem.Prefetch(&item[0])
	mem.Prefetch(&item[min(len(item), typicalItem)-1])
}

// prefetchKeys starts to load the keys of a bucket's items, with their lengths.
func (x *index) prefetchKeys(b layout.Bucket) {
	for i := range b.Len() {
		item := x.arena.item(b.Slot(i).Pointer())
		mem.Prefetch(&item[layout.HeaderSize-1])
		mem.Prefetch(&item[min(len(item), layout.HeaderSize+typicalKey)-1])
	}
}

// prefetchRecords starts to load the buckets and the items for the first records of a run.
func (x *index) prefetchRecords(run []byte) {
	var hashes [record.LookAhead]uint64
	var r record.Record
	count := 0
	for count < len(hashes) && len(run) > 0 {
		run, _ = r.Decode(run) // a malformed record ends the run, and is reported when it is applied
		hashes[count] = layout.HashKey(r.Key)
		x.prefetchBucket(hashes[count])
		count++
	}
	for _, hash := range hashes[:count] {
		x.prefetchItem(hash)
	}
}
