package record

import "fmt"

// Position is a place in a shard's log, and the version of the item written there. Each epoch has one primary, and
// counts its records from 0. So positions never repeat, and they compare as integers.
//
//	| 0 | epoch | number |
//	64  62      42       0
//
// The top two bits stay free, because an item's guardian holds a position and two bits of state.
type Position uint64

const numberBits = 42

// The largest parts of a position.
const (
	MaxEpoch  = 1<<20 - 1
	MaxNumber = 1<<numberBits - 1
)

// Start returns the first position of an epoch.
func Start(epoch uint32) Position { return Position(epoch) << numberBits }

// Epoch returns the epoch of p.
func (p Position) Epoch() uint32 { return uint32(p >> numberBits) }

// Number returns the place of p within its epoch.
func (p Position) Number() uint64 { return uint64(p & MaxNumber) }

// Follows reports whether p can come right after previous, in a log whose positions are a stride apart. That is so for
// the next position of the same epoch, and for the start of any later epoch.
func (p Position) Follows(previous, stride Position) bool {
	return p == previous+stride || (p > previous && p.Number() == 0)
}

func (p Position) String() string { return fmt.Sprintf("%d.%d", p.Epoch(), p.Number()) }
