package history

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"
)

// EncodeValue returns a value of the given size that stands for a number. Every byte depends on the number, the size
// and its own place, so that no mixture, shift or part of such values is one itself. If the size has no room for the
// header "#number:size:", the value is the number in decimal, on which Incr works.
func EncodeValue(number int64, size int) []byte {
	header := fmt.Appendf(nil, "#%d:%d:", number, size)
	if size < len(header) {
		return strconv.AppendInt(nil, number, 10)
	}
	const wordSize = 8
	value := make([]byte, 0, size+wordSize)
	value = append(value, header...)
	filler := rand.NewPCG(uint64(number), uint64(size))
	for len(value) < size {
		value = binary.LittleEndian.AppendUint64(value, filler.Uint64())
	}
	return value[:size]
}

// DecodeValue returns the number that a value of [EncodeValue] stands for, after checking all of its bytes.
func DecodeValue(value []byte) (int64, error) {
	unmarked, hasHeader := bytes.CutPrefix(value, []byte("#"))
	digits, _, _ := bytes.Cut(unmarked, []byte(":"))
	number, err := strconv.ParseInt(string(digits), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("a value of %d bytes is damaged: it starts with %.32q", len(value), value)
	}
	size := len(value)
	if !hasHeader {
		size = 0
	}
	want := EncodeValue(number, size)
	if bytes.Equal(value, want) {
		return number, nil
	}
	at := 0
	for at < min(len(value), len(want)) && value[at] == want[at] {
		at++
	}
	return 0, fmt.Errorf("a value of %d bytes is damaged at byte %d: it starts with %.32q", len(value), at, value)
}
