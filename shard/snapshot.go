package shard

import (
	"cmp"
	"slices"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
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
		dst = s.appendHead(dst)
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
		if gatheredBytes >= size {
			return appendLargeItems(dst, items, upTo, full, cursor)
		}
		if cursor != 0 && len(items) < checkpointLookAhead {
			continue
		}
		for _, item := range items {
			dst = appendIfUpTo(dst, item, upTo)
		}
		seen += len(items)
		if cursor == 0 || len(dst) >= full || seen >= checkpointItems {
			return dst, cursor
		}
		items = items[:0]
		gatheredBytes = 0
	}
}

// appendLargeItems may stop inside a chain, which can hold several of the largest items. The cursor after all of them
// is end.
func appendLargeItems(
	dst []byte,
	items []layout.Item,
	upTo record.Position,
	full int,
	end uint32,
) (_ []byte, next uint32) {
	slices.SortFunc(items, func(a, b layout.Item) int { return cmp.Compare(cursorOf(a), cursorOf(b)) })
	for i, item := range items {
		dst = appendIfUpTo(dst, item, upTo)
		nextSharesCursor := i+1 < len(items) && cursorOf(items[i+1]) == cursorOf(item)
		if len(dst) >= full && !nextSharesCursor {
			return dst, cursorOf(item) + 1 // which after the very last cursor is 0
		}
	}
	return dst, end
}

// cursorOf returns the cursor at which a walk comes to an item.
func cursorOf(item layout.Item) uint32 { return digest.Place(layout.HashKey(item.Key())) }

func appendIfUpTo(dst []byte, item layout.Item, upTo record.Position) []byte {
	version := record.Position(item.Version())
	if version > upTo {
		return dst
	}
	r := record.Record{Kind: record.Put, Position: version, Key: item.Key(), Content: item.Content()}
	return r.Append(dst)
}
