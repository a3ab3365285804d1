// Package layout defines the bytes of a shard's memory, which the copy's owner writes and clients read one-sidedly.
// Clients of other releases read the same bytes, so they never change. All numbers are little-endian. A drawing of
// bytes counts up from the left, and a drawing of the bits of one word counts down.
//
// A copy has index segments, which hold buckets, and data segments, which are cut into chunks:
//
//	             index segment                    data segments
//	           ┌───────────────┐                ┌─────────────────┐
//	HashKey ─▶ │ Bucket: slots ┼─── Pointer ──▶ │ chunk: Item     │ ◀── a Pointer that a client has cached
//	           │        header ┼─── Pointer ──▶ │ chunk: overflow │
//	           └───────────────┘                └─────────────────┘
//
// A reader takes no lock, and the owner does not know of it. So any bucket or pointer may be stale, and any read may be
// torn. All trust rests in the item, which proves itself by its [Guardian] and its checksum: see [Item.Valid]. The
// rules that the owner keeps for this are written out in shard/table.go, and the reader's half is package lookup.
//
// Start with item.go, and then read pointer.go and bucket.go. The types of values are listed in types.go.
package layout
