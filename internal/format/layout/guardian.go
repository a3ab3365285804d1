package layout

import "github.com/hydradb/hydradb/internal/sys/mem"

// Guardian is an item's first word. Only a keyspace with direct SET has open and locked ones.
//
//	dead, live or open  | version                                    | state |
//	locked              | revoked | writer | low bits of the version | state |
//	                    64        63       34                        2       0
type Guardian uint64

// State is the low bits of a guardian. Readers take an item whose lowest is set.
type State uint8

// The states.
const (
	Dead   State = iota
	Live         // and it never changes
	Locked       // a client is overwriting it
	Open         // live, and a client may lock it
)

const (
	// MaxWriter is the last number that can name a client in a lock.
	MaxWriter = 1<<29 - 1
	// DirectStride is how far apart the log's positions are under direct SET. The versions between are the clients'.
	DirectStride = 256

	writerShift = 34
	revoked     = 1 << 63
)

// NewGuardian packs one that is not locked.
func NewGuardian(version uint64, s State) Guardian { return Guardian(version<<2) | Guardian(s) }

// Guardian loads the item's.
func (it Item) Guardian() Guardian { return Guardian(mem.Word(it).Load()) }

// State returns the state.
func (g Guardian) State() State { return State(g & 3) }

// With returns the guardian in another state.
func (g Guardian) With(s State) Guardian { return g&^3 | Guardian(s) }

// LockedBy returns the lock that a writer puts in place of an open guardian.
func (g Guardian) LockedBy(writer uint32) Guardian {
	return Guardian(writer)<<writerShift | (g & (1<<writerShift - 1)).With(Locked)
}

// Writer returns who holds a lock.
func (g Guardian) Writer() uint32 { return uint32(g>>writerShift) & MaxWriter }

// Revoked returns a lock whose key has been dropped. Its writer lets go by swapping 0 in.
func (g Guardian) Revoked() Guardian { return g | revoked }
