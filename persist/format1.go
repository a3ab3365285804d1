package persist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/dgraph-io/badger/v4"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// A folder of format 1 has one Badger database under badger/, with an entry for each key. Numbers are big-endian.
//
//	key                                  value, after an 8-byte checksum of the key and the value
//	'n' name                             anything: the node's notes
//	'c' keyspace (4) shard (4)           generation, position, clock, forgotten (8 each), usable, fragile, final
//	'd' generation (8) 'i' key           version (8) expiry (8) cost (4) type value
//	'd' generation (8) 'w' caller (8)    position (8) number (8) result (8) status
//	'g' generation (8)                   nothing: the generation is garbage
//	'm' number (8)                       nothing: the marks of the first and the last transaction
//
// Each transaction moved the last mark on, and then wrote its number to badger/WITNESS, with the identity and the size
// of the manifest. A third mark, or a witness that is ahead, shows a loss.
const (
	format1Dir = "badger"

	format1Note   = 'n'
	format1Copy   = 'c'
	format1Data   = 'd'
	format1Mark   = 'm'
	format1Item   = 'i'
	format1Caller = 'w'

	format1ChecksumSize = 8
	format1PrefixSize   = 9  // of a key: its first byte, and a generation or a shard
	format1ItemSize     = 21 // of an item, without its value
	format1CallerSize   = 25
)

// format1State describes a copy. It is stored field by field.
type format1State struct {
	Generation uint64
	Position   record.Position
	Clock      int64
	Forgotten  record.Position
	Usable     bool
	Fragile    bool
	Final      bool
}

// format1Reader reads a folder of format 1. It leaves it fit for the program that wrote it.
type format1Reader struct{ db database }

// hasFormat1Data reports whether the old program got as far as storing anything.
func hasFormat1Data(d directory) bool {
	path := d.path(format1Dir)
	hasManifest := exists(filepath.Join(path, badger.ManifestFilename))
	return hasManifest || len(files(path, tableSuffix, walSuffix, witnessFile)) > 0
}

// format1Witness is what badger/WITNESS says must be there.
type format1Witness struct {
	lastMark      uint64
	manifestID    uint64 // see identifyManifest
	manifestBytes int64
}

// readFormat1Witness returns a witness that demands nothing if the file is missing or torn, as after a power cut.
func readFormat1Witness(dir string) format1Witness {
	var w format1Witness
	text, _ := os.ReadFile(filepath.Join(dir, witnessFile))
	_, err := fmt.Sscanf(string(text), "%d %d %d\n", &w.lastMark, &w.manifestID, &w.manifestBytes)
	if err != nil {
		return format1Witness{}
	}
	return w
}

func openFormat1(f *folder) (*format1Reader, error) {
	path := f.path(format1Dir)
	seen := readFormat1Witness(path)
	m, err := checkManifest(path, f.log)
	if err != nil {
		return nil, err
	}
	// Badger would delete the tables that a short manifest leaves out.
	if identifyManifest(m.path) == seen.manifestID && m.wholeBytes < seen.manifestBytes {
		return nil, damaged(m.path, "it is cut short")
	}
	wals := files(path, walSuffix)
	db, err := openForReading(f, path)
	if err != nil {
		return nil, err
	}
	reader := &format1Reader{db: db}
	err = reader.checkMarks(seen.lastMark, wals)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return reader, nil
}

// identifyManifest returns the length and checksum of a manifest's first entry, which change when it is rewritten.
func identifyManifest(path string) uint64 {
	var head [16]byte
	file, err := os.Open(path)
	if err == nil {
		_, _ = io.ReadFull(file, head[:])
		_ = file.Close()
	}
	return be.Uint64(head[8:])
}

// checkMarks returns an error unless there are just the first mark and a last one that is at or after the witnessed.
func (r *format1Reader) checkMarks(witnessed uint64, wals []string) error {
	var marks []uint64
	err := r.each([]byte{format1Mark}, func(key, _ []byte) error {
		marks = append(marks, numberOfKey(key))
		return nil
	})
	if err != nil {
		return err
	}
	neverWritten := len(marks) == 0 && witnessed == 0
	whole := len(marks) == 2 && marks[0] == 0 && marks[1] >= witnessed
	if neverWritten || whole {
		return nil
	}
	if len(wals) == 0 {
		wals = []string{filepath.Join(r.db.path, "*"+walSuffix)}
	}
	return damaged(strings.Join(wals, " or "), "transactions that had been synced are missing")
}

// each visits the entries under a prefix, checked and without their checksums.
func (r *format1Reader) each(prefix []byte, visit func(key, value []byte) error) error {
	var visitErr error
	err := r.db.each(prefix, func(key, value []byte) error {
		if len(value) < format1ChecksumSize {
			return fmt.Errorf("the entry %.40x cannot be read", key)
		}
		payload := value[format1ChecksumSize:]
		if be.Uint64(value) != xxhash.Sum64(payload)^mem.Mix(xxhash.Sum64(key)) {
			return fmt.Errorf("the entry %.40x fails its checksum", key)
		}
		visitErr = visit(key, payload)
		return visitErr
	})
	if err != nil && visitErr == nil {
		// The tables and the write-ahead logs have passed checks of their own, which leaves the value logs.
		return damaged(strings.Join(files(r.db.path, valueLogSuffix), " or "), err.Error())
	}
	return err
}

func (r *format1Reader) notes() (map[string][]byte, error) {
	notes := map[string][]byte{}
	err := r.each([]byte{format1Note}, func(key, value []byte) error {
		notes[string(key[1:])] = bytes.Clone(value)
		return nil
	})
	return notes, err
}

// copies returns the copies that a start would load.
func (r *format1Reader) copies() (map[cluster.ShardID]format1State, error) {
	copies := map[cluster.ShardID]format1State{}
	err := r.each([]byte{format1Copy}, func(key, value []byte) error {
		var state format1State
		_, err := binary.Decode(value, be, &state)
		if err != nil || len(key) != format1PrefixSize {
			return fmt.Errorf("%w: the entry %x is malformed", ErrCorrupt, key)
		}
		flags := copyState{Usable: state.Usable, Fragile: state.Fragile, Final: state.Final}
		if flags.loadable() {
			copies[shardOfKey(key)] = state
		}
		return nil
	})
	return copies, err
}

// dataBytes bounds what a copy takes in the current format, without reading its large values.
func (r *format1Reader) dataBytes(state format1State) (size int64, err error) {
	err = r.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: numberKey(format1Data, state.Generation)})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			size += it.Item().KeySize() + it.Item().ValueSize()
		}
		return nil
	})
	return size, err
}

// load visits a copy's records, each with the size of its entry. The first carries the copy's clock, and the position
// up to which it has forgotten its callers.
func (r *format1Reader) load(state format1State, visit func(r *record.Record, entryBytes int) error) error {
	next := record.Record{Kind: record.Forget, Clock: state.Clock}
	next.Result = int64(state.Forgotten)
	err := visit(&next, 0)
	if err != nil {
		return err
	}
	return r.each(numberKey(format1Data, state.Generation), func(key, value []byte) error {
		err := decodeFormat1(key, value, &next)
		forgotten := next.Kind == record.Note && next.Position <= state.Forgotten
		if err != nil || forgotten {
			return err
		}
		return visit(&next, len(key)+format1ChecksumSize+len(value))
	})
}

// decodeFormat1 turns an item or a caller into a record, which points into key and value.
func decodeFormat1(key, value []byte, r *record.Record) error {
	var tag byte
	var name []byte
	if len(key) > format1PrefixSize {
		tag = key[format1PrefixSize]
		name = key[format1PrefixSize+1:]
	}
	valueSize := len(value) - format1ItemSize
	switch {
	case tag == format1Item && len(name) <= layout.MaxKey && valueSize >= 0 && valueSize <= layout.MaxValue:
		*r = record.Record{Kind: record.Put, Key: name, Position: record.Position(be.Uint64(value))}
		r.Content = layout.Content{
			Expiry: int64(be.Uint64(value[8:])),
			Cost:   be.Uint32(value[16:]),
			Type:   layout.Type(value[20]),
			Value:  value[format1ItemSize:],
		}
		return nil
	case tag == format1Caller && len(name) == 8 && len(value) == format1CallerSize:
		*r = record.Record{Kind: record.Note, Position: record.Position(be.Uint64(value))}
		r.Outcome = record.Outcome{
			Caller: be.Uint64(name),
			Number: be.Uint64(value[8:]),
			Result: int64(be.Uint64(value[16:])),
			Status: value[24],
		}
		return nil
	}
	return fmt.Errorf("%w: the entry %.40x is malformed", ErrCorrupt, key)
}
