// Package replication keeps the copies of a shard equal. A [Copy] is a state machine: it has no goroutine,
// socket or clock, is told the time with each event, and acts only through the interfaces in this file.
//
// The primary writes each record into every secondary's ring. A record is committed once it has landed in
// the rings of all copies that the primary waits for, which always include the in-sync set; nobody waits
// for it to be applied there. Only committed records reach memory or disk.
package replication

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Link connects a primary to one secondary, for one epoch, by a log ring and a control ring. No method waits.
type Link interface {
	// SendControl passes the log ring. It drops the message if the peer has long stopped reading.
	SendControl(message []byte)
	// SendLog stages a message, and returns a mark that Landed reaches once it is in the peer's ring.
	SendLog(header, body []byte) (mark uint64)
	// Flush writes what is staged, as far as the ring has room, and reports whether it wrote any.
	Flush() bool
	// Full reports whether staged bytes are waiting for room.
	Full() bool
	Landed() (mark uint64)

	// ReceiveControl and ReceiveLog return the next message, good until the next call, or nil.
	ReceiveControl() []byte
	ReceiveLog() []byte

	// Revoke fences the peer: what it has not seen land by then never lands. The rest can still be received.
	Revoke()
	Close()
	Err() error
}

// Peer names a secondary. Its shard is its primary's, unless it is a twin.
type Peer struct {
	cluster.Member
	Shard cluster.ShardID
}

// Host does the slow work of a copy.
type Host interface {
	// Dial ends in one call of [Copy.Dialed].
	Dial(peer Peer, epoch uint32)
	// Store ends in one call of [Copy.Stored]. The batch stays as it is until then.
	Store(*record.Batch)
}

// State is the memory that the log is applied to. It may also have a method SnapshotBytes() uint64, which returns
// about the size of a snapshot. Without that, all copies count as equally large when a disk is full.
type State interface {
	// Apply changes nothing if it fails.
	Apply(*record.Record) error
	// Prefetch hints that the first records of a run, up to record.LookAhead, are about to be applied.
	Prefetch(run []byte)
	Reset()
	// Snapshot returns a function that appends about size more bytes of records. It may see later changes.
	Snapshot() func(dst []byte, size int) (_ []byte, done bool)
}

type sizedState interface{ SnapshotBytes() uint64 }
