package layout

import "encoding/binary"

// This file has what only a keyspace with direct SET needs, in which clients write into the owner's memory.

// StampSize is the length of the stamp that ends each chunk under the eviction recency. The stamp is the low 32 bits of
// the shard's clock at the item's last use. No checksum covers it.
const StampSize = 4

// Stamp returns the item's stamp. The view must be of the whole chunk.
func (it Item) Stamp() uint32 { return binary.LittleEndian.Uint32(it[len(it)-StampSize:]) }

// SetStamp stores the item's stamp. The view must be of the whole chunk.
func (it Item) SetStamp(stamp uint32) { binary.LittleEndian.PutUint32(it[len(it)-StampSize:], stamp) }

// Takes reports whether a client may overwrite the item with new content. The item's chunk has the given size, of which
// the last trailer bytes are reserved.
func (it Item) Takes(c *Content, chunk, trailer int) bool {
	size := ItemSize(it.Key(), c)
	fits := size+trailer <= chunk
	fillsHalf := 2*(size+trailer) > chunk
	// Of a large chunk, a reader fetches only as much as the head of a value in blocks can take.
	readable := len(c.Value) > BlockSize || size <= MaxHeadSize(it.Key(), chunk)
	// The owner may read the key, and whether there is an expiry, while the client writes. So those two must stay.
	keyStays := (c.Cost != 0) == (it.Cost() != 0)
	expiryStays := (c.Expiry != 0) == (it.Expiry() != 0)
	return fits && fillsHalf && readable && keyStays && expiryStays
}

// Overwritten returns the two parts of a new item that a client writes, with their offsets. The owner's notes lie
// between them, and must stay as they are.
func (it Item) Overwritten() (checksumOffset int, checksum []byte, restOffset int, rest []byte) {
	return checksumAt, it[checksumAt:][:checksumSize], coveredFrom, it[coveredFrom:]
}
