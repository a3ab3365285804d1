package bench

import (
	"encoding/binary"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// A key is the prefix, and then the record's number in ten digits.
const (
	keyPrefix = "bench:"
	KeySize   = 16
)

// A value shows which record it belongs to, and that it is not pieced together from several writes. It has a stamp,
// which differs from write to write, and then words that count up from a hash of the stamp and the record's number.
const (
	wordSize     = 8
	minValueSize = 2 * wordSize
)

func fillKey(key []byte, record uint32) []byte {
	copy(key, keyPrefix)
	for i := KeySize - 1; i >= len(keyPrefix); i-- {
		key[i] = '0' + byte(record%10)
		record /= 10
	}
	return key[:KeySize]
}

func firstWord(record uint32, stamp uint64) uint64 { return mem.Mix(stamp ^ uint64(record)<<32) }

func fillValue(value []byte, record uint32, stamp uint64) []byte {
	binary.LittleEndian.PutUint64(value, stamp)
	word := firstWord(record, stamp)
	for rest := value[wordSize:]; len(rest) >= wordSize; rest = rest[wordSize:] {
		binary.LittleEndian.PutUint64(rest, word)
		word++
	}
	return value
}

func validValue(value []byte, record uint32, size int) bool {
	if len(value) != size {
		return false
	}
	word := firstWord(record, binary.LittleEndian.Uint64(value))
	for rest := value[wordSize:]; len(rest) >= wordSize; rest = rest[wordSize:] {
		if binary.LittleEndian.Uint64(rest) != word {
			return false
		}
		word++
	}
	return true
}
