package layout

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// An item:
//
//	| guardian | checksum | usage | shape | expiry | key bytes | [cost] | key | [block sums] | value |
//	0          8          16      20      24       30          32
//
//	guardian  version << 2 | state; see Guardian
//	usage     the owner's notes on leases and popularity; readers ignore it
//	shape     value bytes (bits 0 to 24), type (25 to 27), whether there is a cost of 4 bytes (28)
//	expiry    Unix milliseconds on the shard's clock, or 0 for never
//
// The checksum covers everything from shape on, and is seeded with the version, the item's pointer and a
// random number of this copy. A value longer than a block has an XXH3 for each block, and the checksum
// covers those in its place, so that a range can be read and checked alone.
const (
	HeaderSize = 32
	BlockSize  = 16 << 10
	MaxExpiry  = 1<<48 - 1

	checksumAt  = 8
	coveredFrom = 20
	typeShift   = 25
	hasCost     = 1 << 28
)

// Content is what an item holds beside its key.
type Content struct {
	Type   Type
	Cost   uint32
	Expiry int64
	Value  []byte
}

func blocks(valueSize int) int {
	if valueSize <= BlockSize {
		return 0
	}
	return (valueSize + BlockSize - 1) / BlockSize
}

// ItemSize returns the bytes that an item takes.
func ItemSize(key []byte, c *Content) int {
	size := HeaderSize + len(key) + 8*blocks(len(c.Value)) + len(c.Value)
	if c.Cost != 0 {
		size += 4
	}
	return size
}

// MaxHeadSize bounds what the checksum covers of an item with that key in a chunk of that size.
func MaxHeadSize(key []byte, chunk int) int {
	head := HeaderSize + 4 + len(key)
	if chunk <= BlockSize || chunk <= ClassOf(head+BlockSize).Size() {
		return chunk
	}
	return head + 8*blocks(chunk)
}

// Item is a view of a chunk, or of a copy of its start. Only Valid may be called on bytes that are not
// known to be an item.
type Item []byte

// Write fills the chunk, and leaves it not yet live.
func (it Item) Write(key []byte, c *Content, version, seed uint64, at Pointer) {
	binary.LittleEndian.PutUint64(it, uint64(NewGuardian(version, Dead)))
	it.Fill(key, c, version, seed, at)
}

// Fill is Write for all but the guardian.
func (it Item) Fill(key []byte, c *Content, version, seed uint64, at Pointer) {
	shape := uint32(len(c.Value)) | uint32(c.Type)<<typeShift
	if c.Cost != 0 {
		shape |= hasCost
		binary.LittleEndian.PutUint32(it[HeaderSize:], c.Cost)
	}
	binary.LittleEndian.PutUint64(it[16:], uint64(shape)<<32)
	binary.LittleEndian.PutUint64(it[24:], uint64(c.Expiry)|uint64(len(key))<<48)
	copy(it.Key(), key)
	copy(it.Value(), c.Value)
	for i, sums := 0, it[it.keyEnd():]; i < blocks(len(c.Value)); i++ {
		binary.LittleEndian.PutUint64(sums[8*i:], xxh3.Hash(c.Value[i*BlockSize:min((i+1)*BlockSize, len(c.Value))]))
	}
	binary.LittleEndian.PutUint64(it[checksumAt:], it.sum(version, seed, at))
}

// CopyFrom fills the chunk with another item, and leaves it not yet live.
func (it Item) CopyFrom(other Item, seed uint64, at Pointer) {
	binary.LittleEndian.PutUint64(it, uint64(NewGuardian(other.Version(), Dead)))
	copy(it[16:], other[16:other.ValueOffset()+other.ValueSize()])
	binary.LittleEndian.PutUint64(it[checksumAt:], it.sum(it.Version(), seed, at))
}

// Live reports whether the guardian says so.
func (it Item) Live() bool { return State(it[0])&Live != 0 }

// Publish makes the item live.
func (it Item) Publish() { mem.Word(it).Store(uint64(NewGuardian(it.Version(), Live))) }

// Kill tells every reader that the item is no longer its key's value.
func (it Item) Kill() { mem.Word(it).Store(uint64(NewGuardian(it.Version(), Dead))) }

// Valid reports whether the bytes are the whole head of a live item that lies at that pointer.
func (it Item) Valid(seed uint64, at Pointer) bool {
	return len(it) >= HeaderSize && it.Live() && it.headEnd() <= len(it) &&
		binary.LittleEndian.Uint64(it[checksumAt:]) == it.sum(it.Version(), seed, at)
}

// ValidBlocks reports whether data is the value's whole blocks from the given one on.
func (it Item) ValidBlocks(first int, data []byte) bool {
	for sums := it[it.keyEnd()+8*first:]; len(data) > 0; sums = sums[8:] {
		n := min(len(data), BlockSize)
		if xxh3.Hash(data[:n]) != binary.LittleEndian.Uint64(sums) {
			return false
		}
		data = data[n:]
	}
	return true
}

func (it Item) sum(version, seed uint64, at Pointer) uint64 {
	return xxh3.Hash(it[coveredFrom:it.headEnd()]) ^ mem.Mix(seed^uint64(at)^mem.Mix(version))
}

func (it Item) shape() uint32 { return binary.LittleEndian.Uint32(it[20:]) }

func (it Item) keyStart() int { return HeaderSize + int(it.shape()&hasCost)/(hasCost/4) }

func (it Item) keyEnd() int { return it.keyStart() + int(binary.LittleEndian.Uint16(it[30:])) }

func (it Item) headEnd() int {
	if it.InBlocks() {
		return it.ValueOffset()
	}
	return it.keyEnd() + it.ValueSize()
}

// Version returns the log position of the write that made the item.
func (it Item) Version() uint64 { return binary.LittleEndian.Uint64(it) >> 2 }

// Key returns the key.
func (it Item) Key() []byte { return it[it.keyStart():it.keyEnd()] }

// Type returns the type of the value.
func (it Item) Type() Type { return Type(it.shape() >> typeShift & 7) }

// Expiry returns when the item expires, or 0.
func (it Item) Expiry() int64 { return int64(binary.LittleEndian.Uint64(it[24:]) & MaxExpiry) }

// Cost returns what the writer said it costs to make the value again, or 0.
func (it Item) Cost() uint32 {
	if it.shape()&hasCost == 0 {
		return 0
	}
	return binary.LittleEndian.Uint32(it[HeaderSize:])
}

// InBlocks reports whether the value lies outside the head, checked block by block.
func (it Item) InBlocks() bool { return it.ValueSize() > BlockSize }

// ValueSize returns the length of the value.
func (it Item) ValueSize() int { return int(it.shape() & (1<<typeShift - 1)) }

// ValueOffset returns where in the chunk the value starts.
func (it Item) ValueOffset() int { return it.keyEnd() + 8*blocks(it.ValueSize()) }

// Value returns the value.
func (it Item) Value() []byte { return it[it.ValueOffset():][:it.ValueSize()] }

// Content returns all that the item holds beside its key.
func (it Item) Content() Content {
	return Content{Type: it.Type(), Cost: it.Cost(), Expiry: it.Expiry(), Value: it.Value()}
}

// Usage returns the owner's notes.
func (it Item) Usage() uint32 { return binary.LittleEndian.Uint32(it[16:]) }

// SetUsage stores the owner's notes.
func (it Item) SetUsage(usage uint32) { binary.LittleEndian.PutUint32(it[16:], usage) }

// Next returns the chunk after this one in a list of dead chunks. The link takes the checksum's place.
func (it Item) Next() Pointer { return Pointer(binary.LittleEndian.Uint64(it[checksumAt:])) }

// SetNext links a dead chunk into a list.
func (it Item) SetNext(next Pointer) { binary.LittleEndian.PutUint64(it[checksumAt:], uint64(next)) }

// Clip returns the bounds of up to length bytes at offset in a value of the given size.
func Clip(size int, offset, length int64) (from, to int) {
	from = int(min(max(offset, 0), int64(size)))
	return from, from + int(min(max(length, 0), int64(size-from)))
}
