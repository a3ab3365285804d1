package shard

import (
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/mem"
	"github.com/hydradb/hydradb/internal/record"
)

const (
	// checkpointItems bounds one call, however few of its items are wanted, so that requests never wait long.
	checkpointItems = 4096
	// checkpointLookAhead is about how many items wait for memory together.
	checkpointLookAhead = 32
)

// AppendCheckpoint is AppendItems for the items whose versions are at most upTo. At the cursor 0 it first appends the
// callers and the clock. The store must not allow direct SET, which changes items without the log.
func (s *Store) AppendCheckpoint(dst []byte, cursor uint32, upTo record.Position, size int) (_ []byte, next uint32) {
	if cursor == 0 {
		dst = s.callers.appendRecords(dst, s.clock)
	}
	full := len(dst) + size
	items := make([]layout.Item, 0, 2*checkpointLookAhead)
	gatheredBytes := 0
	gather := func(_ layout.Pointer, item layout.Item) {
		mem.Prefetch(&item[0])
		mem.Prefetch(&item[min(len(item), shortItem)-1])
		items = append(items, item)
		gatheredBytes += len(item)
	}
	for seen := 0; ; {
		cursor = s.index.walk(cursor, gather)
		if cursor != 0 && len(items) < checkpointLookAhead && gatheredBytes < size {
			continue
		}
		for _, item := range items {
			version := record.Position(item.Version())
			if version <= upTo {
				r := record.Record{Kind: record.Put, Position: version, Key: item.Key(), Content: item.Content()}
				dst = r.Append(dst)
			}
		}
		seen += len(items)
		if cursor == 0 || len(dst) >= full || seen >= checkpointItems {
			return dst, cursor
		}
		items = items[:0]
		gatheredBytes = 0
	}
}
