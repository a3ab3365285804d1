package shard

import (
	"cmp"
	"slices"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

const (
	// checkpointItems bounds one call, however few of its items are wanted, so that requests never wait long.
	checkpointItems = 4096
	// checkpointLookAhead is about how many items are prefetched together.
	checkpointLookAhead = 32
)

// snapshotter turns a store's content back into records: a snapshot for another copy, a checkpoint for the disk, or
// items for a backup. It works in pieces, between which the store may change. The result is therefore the state of no
// single moment, and becomes right only when the log from its beginning on is applied over it.
type snapshotter struct {
	table   *table
	clock   *shardClock
	callers *callers
}

// begin does the work of [Store.Snapshot].
func (s *snapshotter) begin() func(dst []byte, size int) (_ []byte, done bool) {
	head := s.appendHead(nil)
	cursor := uint32(0)
	return func(dst []byte, size int) ([]byte, bool) {
		dst = append(dst, head...)
		head = nil
		dst, cursor = s.appendItems(dst, cursor, size)
		return dst, cursor == 0
	}
}

// appendHead appends what a snapshot or a checkpoint holds beside items: the clock, its lead and the callers.
func (s *snapshotter) appendHead(dst []byte) []byte {
	r := clockRecord(record.Forget, s.clock.reading, s.clock.keeper.loggedLead)
	r.Result = int64(s.callers.forgotten)
	dst = r.Append(dst)
	return s.callers.appendRecords(dst)
}

// appendItems does the work of [Store.AppendItems].
func (s *snapshotter) appendItems(dst []byte, cursor uint32, size int) (_ []byte, next uint32) {
	full := len(dst) + size
	for {
		dst, cursor = s.appendChain(dst, cursor)
		if cursor == 0 || len(dst) >= full {
			return dst, cursor
		}
	}
}

// appendChain appends the items of one chain of the index. Under direct SET it closes each item first, so that the
// copy misses no later change, and it drops a key that is locked.
func (s *snapshotter) appendChain(dst []byte, cursor uint32) (_ []byte, next uint32) {
	t := s.table
	var locked []layout.Pointer // they are dropped afterwards, since a walk must not change the index
	next = t.index.walk(cursor, func(p layout.Pointer, item layout.Item) {
		if t.direct != nil {
			guardian := t.direct.close(p)
			if guardian.State() == layout.Locked {
				locked = append(locked, p)
				return
			}
		}
		dst = appendItem(dst, item)
	})
	for _, p := range locked {
		t.delete(t.arena.item(p).Key())
	}
	return dst, next
}

// appendCheckpoint does the work of [Store.AppendCheckpoint]. It gathers the items of several chains before it reads
// any, so that their waits for memory overlap.
func (s *snapshotter) appendCheckpoint(
	dst []byte,
	cursor uint32,
	upTo record.Position,
	size int,
) (_ []byte, next uint32) {
	if cursor == 0 {
		dst = s.appendHead(dst)
	}
	full := len(dst) + size
	gathered := make([]layout.Item, 0, 2*checkpointLookAhead)
	gatheredBytes := 0
	gather := func(_ layout.Pointer, item layout.Item) {
		prefetchHead(item)
		gathered = append(gathered, item)
		gatheredBytes += len(item)
	}
	seen := 0
	for {
		cursor = s.table.index.walk(cursor, gather)
		if gatheredBytes >= size {
			return appendLargeItems(dst, gathered, upTo, full, cursor)
		}
		if cursor != 0 && len(gathered) < checkpointLookAhead {
			continue
		}
		for _, item := range gathered {
			dst = appendIfUpTo(dst, item, upTo)
		}
		seen += len(gathered)
		if cursor == 0 || len(dst) >= full || seen >= checkpointItems {
			return dst, cursor
		}
		gathered = gathered[:0]
		gatheredBytes = 0
	}
}

// appendLargeItems appends items until dst has the length full, and returns the cursor after the last that it took. It
// may stop inside a chain, which can hold several of the largest items. The cursor after all the items is end.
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
			return dst, cursorOf(item) + 1 // after the very last cursor, this wraps around to 0
		}
	}
	return dst, end
}

// cursorOf returns the cursor at which a walk comes to an item.
func cursorOf(item layout.Item) uint32 { return digest.Place(layout.HashKey(item.Key())) }

func appendIfUpTo(dst []byte, item layout.Item, upTo record.Position) []byte {
	if record.Position(item.Version()) > upTo {
		return dst
	}
	return appendItem(dst, item)
}

// appendItem appends the Put that would make the item.
func appendItem(dst []byte, item layout.Item) []byte {
	r := record.Record{
		Kind:     record.Put,
		Position: record.Position(item.Version()),
		Key:      item.Key(),
		Content:  item.Content(),
	}
	return r.Append(dst)
}
