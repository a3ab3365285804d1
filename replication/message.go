package replication

import (
	"encoding/binary"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// A message in the log ring is a kind, a position and a body. All numbers in this file are little-endian.
//
//	| kind | position | body ...
//	0      1          9
const logHeaderSize = 9

// The kinds of messages in the log ring.
const (
	kindResume        = 1 // cut the log off after the position; the body is one word, the primary's commit point
	kindRecords       = 2 // the body has the records that follow the position
	kindSnapshotBegin = 3 // drop everything
	kindSnapshotData  = 4 // the body has items and committed records, to apply at once
	kindSnapshotEnd   = 5 // memory now stands for the position
)

// MaxMessage bounds a message in the log ring. A piece of a snapshot ends with a whole chain of the index,
// which may hold several of the largest items.
const MaxMessage = 16 * record.MaxSize

func putLogHeader(header *[logHeaderSize]byte, kind byte, position record.Position) {
	header[0] = kind
	binary.LittleEndian.PutUint64(header[1:], uint64(position))
}

func splitLogMessage(message []byte) (kind byte, position record.Position, body []byte, ok bool) {
	if len(message) < logHeaderSize {
		return 0, 0, nil, false
	}
	position = record.Position(binary.LittleEndian.Uint64(message[1:]))
	return message[0], position, message[logHeaderSize:], true
}

// The control ring carries heartbeats to the secondary, and progress to the primary. Each message says all that there
// is to say, so any may be dropped. They are made of words, the last of which is missing in older releases.
const (
	wordSize          = 8
	minHeartbeatWords = 5
	minProgressWords  = 9
)

// heartbeat asks a secondary to grant the serving lease, and tells it the commit point.
//
//	| sent | lease | commit | landed | echo | flags |
type heartbeat struct {
	sent   clock.Instant   // on the primary's clock; the grant gives it back
	lease  time.Duration   // the length of the lease that is asked for
	commit record.Position // the primary's commit point
	landed record.Position // how far the primary has seen the log land at this secondary
	echo   clock.Instant   // the time of the secondary's latest grant, on its clock; 0 if the primary has no lease
	flags  uint64
}

// flagParks marks the heartbeats of a primary that sends a full disk no more than it can take.
const flagParks = 1

func (m *heartbeat) append(dst []byte) []byte {
	return appendWords(dst,
		uint64(m.sent),
		uint64(m.lease),
		uint64(m.commit),
		uint64(m.landed),
		uint64(m.echo),
		m.flags,
	)
}

// decode reports whether b is long enough. If not, it leaves m as it is.
func (m *heartbeat) decode(b []byte) bool {
	if len(b) < minHeartbeatWords*wordSize {
		return false
	}
	*m = heartbeat{
		sent:   clock.Instant(word(b, 0)),
		lease:  time.Duration(word(b, 1)),
		commit: record.Position(word(b, 2)),
		landed: record.Position(word(b, 3)),
		echo:   clock.Instant(word(b, 4)),
		flags:  optionalWord(b, 5),
	}
	return true
}

// progress is a secondary's state, with its latest grant.
//
//	| heartbeat sent | length | end | commit | durable | applied | flags | version | granted at | data size |
type progress struct {
	grant    grant
	end      record.Position // of the secondary's log
	commit   record.Position // its commit point
	durable  record.Position // how far its disk has the log
	applied  record.Position // how far its memory has the log; 0 without strict acknowledgements
	flags    uint64
	version  int32  // of the configuration that it follows
	dataSize uint64 // in bytes; 0 unless its disk is full
}

// The flags of a progress message.
const (
	flagVoid           = 1 << iota // the secondary holds part of a snapshot
	flagFollowing                  // its log is a prefix of this primary's
	flagDiskFailing                // it cannot store what it gets
	flagRollBack                   // a record was bad or missing: resend from the end of its log, in a fresh ring
	flagDiskFull                   // with flagDiskFailing: it only lacks room, and can still store deletes
	flagDiskRecovering             // see cluster.DiskRecovering
)

func (m *progress) has(flag uint64) bool { return m.flags&flag != 0 }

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

// diskState is the reverse of diskFlags, but cannot tell a disk that hangs from a disk that fails.
func (m *progress) diskState() cluster.DiskState {
	switch {
	case m.has(flagDiskFull):
		return cluster.DiskFull
	case m.has(flagDiskFailing):
		return cluster.DiskFailing
	case m.has(flagDiskRecovering):
		return cluster.DiskRecovering
	}
	return cluster.DiskGood
}

func (m *progress) append(dst []byte) []byte {
	return appendWords(dst,
		uint64(m.grant.heartbeatSent),
		uint64(m.grant.length),
		uint64(m.end),
		uint64(m.commit),
		uint64(m.durable),
		uint64(m.applied),
		m.flags,
		uint64(m.version),
		uint64(m.grant.grantedAt),
		m.dataSize,
	)
}

// decode reports whether b is long enough. If not, it leaves m as it is.
func (m *progress) decode(b []byte) bool {
	if len(b) < minProgressWords*wordSize {
		return false
	}
	*m = progress{
		grant: grant{
			heartbeatSent: clock.Instant(word(b, 0)),
			length:        time.Duration(word(b, 1)),
			grantedAt:     clock.Instant(word(b, 8)),
		},
		end:      record.Position(word(b, 2)),
		commit:   record.Position(word(b, 3)),
		durable:  record.Position(word(b, 4)),
		applied:  record.Position(word(b, 5)),
		flags:    word(b, 6),
		version:  int32(word(b, 7)),
		dataSize: optionalWord(b, 9),
	}
	return true
}

func appendWords(dst []byte, words ...uint64) []byte {
	for _, word := range words {
		dst = binary.LittleEndian.AppendUint64(dst, word)
	}
	return dst
}

func word(b []byte, i int) uint64 { return binary.LittleEndian.Uint64(b[i*wordSize:]) }

// optionalWord returns 0 for a word that the sender's release does not have.
func optionalWord(b []byte, i int) uint64 {
	if len(b) < (i+1)*wordSize {
		return 0
	}
	return word(b, i)
}
