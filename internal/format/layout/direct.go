package layout

import "encoding/binary"

// StampSize is that of the stamp in the last bytes of a chunk, under the eviction recency: the low 32 bits of the
// shard's clock at the item's last use. No checksum covers it.
const StampSize = 4

// Stamp returns that of a whole chunk.
func (it Item) Stamp() uint32 { return binary.LittleEndian.Uint32(it[len(it)-StampSize:]) }

// SetStamp stores it.
func (it Item) SetStamp(stamp uint32) { binary.LittleEndian.PutUint32(it[len(it)-StampSize:], stamp) }

// Takes reports whether a client may put content in place of an item's, in a chunk of which trailer bytes are
// spoken for. All that the owner reads meanwhile has to stay: where the key is, and whether there is an expiry.
func (it Item) Takes(c *Content, chunk, trailer int) bool {
	size := ItemSize(it.Key(), c)
	return size+trailer <= chunk && 2*(size+trailer) > chunk && (len(c.Value) > BlockSize || size <= MaxHeadSize(it.Key(), chunk)) &&
		(c.Cost != 0) == (it.Cost() != 0) && (c.Expiry != 0) == (it.Expiry() != 0)
}

// Overwritten returns the two parts of a new item that a client writes, by their offsets. Between them lie the owner's
// notes.
func (it Item) Overwritten() (checksumOffset int, checksum []byte, restOffset int, rest []byte) {
	return checksumAt, it[checksumAt:][:8], coveredFrom, it[coveredFrom:]
}
