package persist

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/mem"
	"github.com/hydradb/hydradb/internal/record"
)

// Badger's entries. Numbers are big-endian. A generation is one life of a copy: a wipe starts the next,
// and the last is deleted at leisure.
//
//	key                                  value, after an 8-byte checksum of the key and the value
//	'n' name                             anything: the node's notes
//	'c' keyspace (4) shard (4)           generation, position, clock, forgotten (8 each), usable, fragile, final
//	'd' generation (8) 'i' key           version (8) expiry (8) cost (4) type value
//	'd' generation (8) 'w' caller (8)    position (8) number (8) result (8) status
//	'g' generation (8)                   nothing: the generation is garbage
//	'm' number (8)                       nothing: the marks of the first and the last transaction
//
// The checksum is ours, because Badger reports no error when it fails to read its value log.
const (
	prefixNote    = 'n'
	prefixCopy    = 'c'
	prefixData    = 'd'
	prefixGarbage = 'g'
	prefixMark    = 'm'
	tagItem       = 'i'
	tagCaller     = 'w'

	checksumSize   = 8
	dataPrefixSize = 9
	itemFixedSize  = 21
	callerSize     = 25
)

// ErrCorrupt means that stored data is damaged.
var ErrCorrupt = errors.New("stored data is damaged")

var be = binary.BigEndian

// copyState commits together with the data that it describes.
type copyState struct {
	Generation uint64
	Position   record.Position
	Clock      int64
	Forgotten  record.Position
	Usable     bool
	Fragile    bool
	Final      bool
}

func noteKey(name string) []byte { return append([]byte{prefixNote}, name...) }

func copyKey(id cluster.ShardID) []byte {
	return be.AppendUint32(be.AppendUint32([]byte{prefixCopy}, id.Keyspace), id.Index)
}

func markKey(number uint64) []byte { return be.AppendUint64([]byte{prefixMark}, number) }

func garbageKey(generation uint64) []byte { return be.AppendUint64([]byte{prefixGarbage}, generation) }

func appendDataPrefix(dst []byte, generation uint64) []byte {
	return be.AppendUint64(append(dst, prefixData), generation)
}

func checksum(key, payload []byte) uint64 { return xxhash.Sum64(payload) ^ mem.Mix(xxhash.Sum64(key)) }

// seal fills in the checksum, for which value has room at its start.
func seal(key, value []byte) []byte {
	be.PutUint64(value, checksum(key, value[checksumSize:]))
	return value
}

func sealed(key, payload []byte) []byte {
	return seal(key, append(make([]byte, checksumSize), payload...))
}

func unseal(key, value []byte) ([]byte, error) {
	if len(value) < checksumSize || be.Uint64(value) != checksum(key, value[checksumSize:]) {
		return nil, fmt.Errorf("the entry %.40x fails its checksum", key)
	}
	return value[checksumSize:], nil
}

// itemEntry returns key and value in one allocation, which Badger keeps. A Delete has no value.
func itemEntry(generation uint64, r *record.Record) (key, value []byte) {
	b := make([]byte, 0, dataPrefixSize+1+len(r.Key)+checksumSize+itemFixedSize+len(r.Value))
	b = append(append(appendDataPrefix(b, generation), tagItem), r.Key...)
	key, b = b[:len(b):len(b)], b[len(b):][:checksumSize]
	if r.Kind == record.Delete {
		return key, nil
	}
	b = be.AppendUint32(be.AppendUint64(be.AppendUint64(b, uint64(r.Position)), uint64(r.Expiry)), r.Cost)
	return key, seal(key, append(append(b, byte(r.Type)), r.Value...))
}

func callerEntry(generation uint64, w callerWrite) (key, value []byte) {
	key = be.AppendUint64(append(appendDataPrefix(nil, generation), tagCaller), w.Caller)
	b := be.AppendUint64(be.AppendUint64(be.AppendUint64(nil, uint64(w.position)), w.Number), uint64(w.Result))
	return key, sealed(key, append(b, w.Status))
}

type callerWrite struct {
	record.Outcome
	position record.Position
}

// decodeData turns an item or a caller into a record, which points into key and b.
func decodeData(key, b []byte, r *record.Record) error {
	if len(key) > dataPrefixSize {
		switch tag, name := key[dataPrefixSize], key[dataPrefixSize+1:]; {
		case tag == tagItem && len(b) >= itemFixedSize && len(name) <= layout.MaxKey && len(b)-itemFixedSize <= layout.MaxValue:
			*r = record.Record{Kind: record.Put, Key: name, Position: record.Position(be.Uint64(b)), Content: layout.Content{
				Expiry: int64(be.Uint64(b[8:])), Cost: be.Uint32(b[16:]), Type: layout.Type(b[20]), Value: b[itemFixedSize:],
			}}
			return nil
		case tag == tagCaller && len(name) == 8 && len(b) == callerSize:
			*r = record.Record{Kind: record.Note, Position: record.Position(be.Uint64(b)), Outcome: record.Outcome{
				Caller: be.Uint64(name), Number: be.Uint64(b[8:]), Result: int64(be.Uint64(b[16:])), Status: b[24],
			}}
			return nil
		}
	}
	return fmt.Errorf("%w: the entry %.40x is malformed", ErrCorrupt, key)
}
