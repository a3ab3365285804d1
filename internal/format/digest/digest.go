// Package digest sums up the items of one copy of a shard, so that copies can be compared without sending their data.
//
// A digest is the sum of its items' hashes. It does not depend on their order, and an item can be taken out again.
//
// There are two ways to get one. A [Walk] computes the digest of a copy's memory while writes go on, and [OfRecords]
// computes that of a stream of records, such as a disk holds. Start with [Digest], and then read walk.go.
package digest

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

const (
	// Parts is how many equal parts of its range a digest sums up separately, which tells where copies differ.
	Parts = 64
	// MaxListed bounds the items that a digest lists. With more, it lists none.
	MaxListed = 1 << 14
	// listedKeyBytes is how much of a key a listing has.
	listedKeyBytes = 64
)

// Place returns where a key with that hash comes in a walk of the index. It is on the scale of the walk's cursor.
func Place(hash uint64) uint32 { return bits.Reverse32(uint32(hash)) }

// Range is a range of places, with both of its ends.
type Range struct {
	First uint32 `json:"first"`
	Last  uint32 `json:"last"`
}

// Everything is the range of all places.
var Everything = Range{Last: math.MaxUint32}

// Holds reports whether a place is in the range.
func (r Range) Holds(place uint32) bool { return r.First <= place && place <= r.Last }

func (r Range) size() uint64 { return uint64(r.Last-r.First) + 1 }

func (r Range) partSize() uint64 { return (r.size() + Parts - 1) / Parts }

// Part returns the range of one part, which must not lie beyond the last place.
func (r Range) Part(index int) Range {
	first := uint64(r.First) + uint64(index)*r.partSize()
	last := min(first+r.partSize()-1, uint64(r.Last))
	return Range{First: uint32(first), Last: uint32(last)}
}

// Sum stands for a set of items.
type Sum struct {
	Items int64  `json:"items"`
	Hash  uint64 `json:"hash,string"`
}

// Item is an entry of a listing.
type Item struct {
	Key      []byte          `json:"key"`       // the start of the key
	KeyBytes int             `json:"key_bytes"` // the length of the whole key
	KeyHash  uint64          `json:"key_hash,string"`
	Version  record.Position `json:"version,string"`

	count int64 // how often it has been added, less how often it has been taken out, which may come first
}

// Scope says what a digest covers.
type Scope struct {
	Range
	// List asks for the items themselves too. It is cleared if the range has more than MaxListed of them.
	List bool `json:"list,omitempty"`
}

// Digest sums up the items in a range.
type Digest struct {
	Scope
	Sums    [Parts]Sum      `json:"sums"`
	Listing map[uint64]Item `json:"listing,omitempty"` // by the items' hashes
}

// Total returns the sum of all parts.
func (d *Digest) Total() (total Sum) {
	for _, sum := range d.Sums {
		total.Items += sum.Items
		total.Hash += sum.Hash
	}
	return total
}

// hashItem covers all that a client can see of an item. Copies of different releases are compared, so it must not
// change. It hashes this header, the key and the value in turn, each seeded with the hash before it.
//
//	| version | expiry | cost | type |
//	0         8        16     20     21
func hashItem(key []byte, content *layout.Content, version record.Position) uint64 {
	var header [21]byte
	binary.LittleEndian.PutUint64(header[0:], uint64(version))
	binary.LittleEndian.PutUint64(header[8:], uint64(content.Expiry))
	binary.LittleEndian.PutUint32(header[16:], content.Cost)
	header[20] = byte(content.Type)
	hash := xxh3.Hash(header[:])
	hash = xxh3.HashSeed(key, hash)
	return xxh3.HashSeed(content.Value, hash)
}

// describe returns an item's entry for a listing.
func describe(key []byte, keyHash uint64, version record.Position) Item {
	start := append([]byte{}, key[:min(len(key), listedKeyBytes)]...)
	return Item{Key: start, KeyBytes: len(key), KeyHash: keyHash, Version: version}
}

// count adds an item to the sums, or for the sign -1 takes it out.
func (d *Digest) count(place uint32, itemHash uint64, sign int64) {
	part := uint64(place-d.First) / d.partSize()
	sum := &d.Sums[part]
	sum.Items += sign
	sum.Hash += uint64(sign) * itemHash
}

// list adds an item to the listing, or for the sign -1 takes it out. It gives up a listing that has grown too long.
func (d *Digest) list(itemHash uint64, item Item, sign int64) {
	if d.Listing == nil {
		d.Listing = map[uint64]Item{}
	}
	item.count = d.Listing[itemHash].count + sign
	if item.count == 0 {
		delete(d.Listing, itemHash)
	} else {
		d.Listing[itemHash] = item
	}
	if len(d.Listing) > MaxListed {
		d.List = false
		d.Listing = nil
	}
}
