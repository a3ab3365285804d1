package shard

import (
	"math"
	"strconv"

	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// absentCounter is what an increment takes a key or a field for that does not exist.
var absentCounter = []byte("0")

// counter adds to numbers that are stored as text, in strings and in the fields of hashes.
type counter struct {
	digits [len("-9223372036854775808")]byte
}

// addInteger returns the sum as text, which is good until the next call, and as a number.
func (c *counter) addInteger(old []byte, delta int64) (text []byte, sum int64, status wire.Status) {
	n, ok := number.ParseInt(old)
	if !ok {
		return nil, 0, wire.NotInteger
	}
	sum = n + delta
	if (sum < n) != (delta < 0) {
		return nil, sum, wire.Overflow
	}
	return strconv.AppendInt(c.digits[:0], sum, 10), sum, wire.OK
}

// addFloat returns the sum as text, which it also puts into the reply, and the bits of the nearest float64. Those bits
// go into the log as the write's result, so that a retry can be answered without the text.
func addFloat(old, delta []byte, reply *wire.Reply) (text []byte, bits int64, status wire.Status) {
	a, okA := number.ParseFloat(old)
	b, okB := number.ParseFloat(delta)
	if !okA || !okB {
		return nil, 0, wire.NotInteger
	}
	sum, ok := number.AddFloats(a, b)
	if !ok {
		return nil, 0, wire.Overflow
	}
	nearest, _ := sum.Float64()
	reply.Value = number.AppendFloat(nil, sum)
	return reply.Value, int64(math.Float64bits(nearest)), wire.OK
}
