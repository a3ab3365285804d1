package replication

import (
	"encoding/binary"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// A message in the log ring is a kind, a position and records. Little-endian, like those below:
//
//	| kind | position | records ...
//	0      1          9
const (
	logHeaderSize = 9

	kindResume        = 1 // cut the log at the position; in place of records, the commit point (8 bytes)
	kindRecords       = 2 // the records that follow the position
	kindSnapshotBegin = 3 // drop everything
	kindSnapshotData  = 4 // items and committed records, to apply at once
	kindSnapshotEnd   = 5 // the state is that of the position
)

// MaxMessage bounds a message in the log ring. A piece of a snapshot ends with a whole chain of the index,
// which may hold several of the largest items.
const MaxMessage = 16 * record.MaxSize

// The control ring carries beats one way and progress the other. Each says all there is to say, so any
// may be dropped. The last word of each is missing from those of older releases.

// beat is a heartbeat, and tells the commit point.
//
//	| sent | lease | commit | landed | echo | flags |
type beat struct {
	sent   clock.Instant // on the primary's clock; the grant gives it back
	lease  time.Duration
	commit record.Position
	landed record.Position // in the ring of this secondary
	echo   clock.Instant   // the asked of its latest progress, if the primary holds the serving lease; else 0
	flags  uint64
}

// flagParks marks the beats of a primary that sends a full disk no more than it can take.
const flagParks = 1

// progress is a secondary's state, with its latest grant.
//
//	| granted | lease | end | commit | durable | applied | flags | version | asked | size |
type progress struct {
	granted              clock.Instant
	lease                time.Duration
	end, commit, durable record.Position
	applied              record.Position // only for strict acknowledgements
	flags                uint64
	version              int32         // of its configuration
	asked                clock.Instant // when it granted, on its own clock
	size                 uint64        // of its data, in bytes; only while its disk is full
}

const (
	flagVoid           = 1 << iota // it holds part of a snapshot
	flagFollowing                  // its log is a prefix of this primary's
	flagDiskFailing                // it cannot store what it gets
	flagRollBack                   // a record has failed: resend from its end, in a fresh ring
	flagDiskFull                   // with flagDiskFailing: it only lacks room, and can still store deletes
	flagDiskRecovering             // see cluster.DiskRecovering
)

func diskFlags(state cluster.DiskState) uint64 {
	switch {
	case state.Stuck():
		return flagDiskFailing
	case state == cluster.DiskFull:
		return flagDiskFailing | flagDiskFull
	case state == cluster.DiskRecovering:
		return flagDiskRecovering
	}
	return 0
}

// diskState does not tell a disk that hangs from one that fails.
func (m *progress) diskState() cluster.DiskState {
	switch {
	case m.flags&flagDiskFull != 0:
		return cluster.DiskFull
	case m.flags&flagDiskFailing != 0:
		return cluster.DiskFailing
	case m.flags&flagDiskRecovering != 0:
		return cluster.DiskRecovering
	}
	return cluster.DiskGood
}

func appendWords(dst []byte, words ...uint64) []byte {
	for _, word := range words {
		dst = binary.LittleEndian.AppendUint64(dst, word)
	}
	return dst
}

func word(b []byte, i int) uint64 { return binary.LittleEndian.Uint64(b[8*i:]) }

// optionalWord returns 0 for a word that the sender's release does not have.
func optionalWord(b []byte, i int) uint64 {
	if len(b) < 8*(i+1) {
		return 0
	}
	return word(b, i)
}

func (m *beat) append(dst []byte) []byte {
	return appendWords(dst, uint64(m.sent), uint64(m.lease), uint64(m.commit), uint64(m.landed), uint64(m.echo), m.flags)
}

func (m *beat) decode(b []byte) bool {
	if len(b) < 5*8 {
		return false
	}
	*m = beat{
		sent:   clock.Instant(word(b, 0)),
		lease:  time.Duration(word(b, 1)),
		commit: record.Position(word(b, 2)),
		landed: record.Position(word(b, 3)),
		echo:   clock.Instant(word(b, 4)),
		flags:  optionalWord(b, 5),
	}
	return true
}

func (m *progress) append(dst []byte) []byte {
	return appendWords(dst, uint64(m.granted), uint64(m.lease), uint64(m.end), uint64(m.commit), uint64(m.durable), uint64(m.applied),
		m.flags, uint64(m.version), uint64(m.asked), m.size)
}

func (m *progress) decode(b []byte) bool {
	if len(b) < 9*8 {
		return false
	}
	*m = progress{
		granted: clock.Instant(word(b, 0)), lease: time.Duration(word(b, 1)),
		end: record.Position(word(b, 2)), commit: record.Position(word(b, 3)), durable: record.Position(word(b, 4)), applied: record.Position(word(b, 5)), flags: word(b, 6),
		version: int32(word(b, 7)), asked: clock.Instant(word(b, 8)), size: optionalWord(b, 9),
	}
	return true
}
