package shard

import (
	"math"
	"strconv"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// add returns the text of a counter after a request, and sets the result. Only a float's delta is text.
func (s *Store) add(req *wire.Request, old []byte, exists bool, delta []byte, r *record.Record, reply *wire.Reply) ([]byte, wire.Status) {
	if !exists {
		old = []byte("0")
	}
	if req.Op == wire.OpIncrFloat || req.Op == wire.OpHIncrFloat {
		return addFloat(old, delta, r, reply)
	}
	n, ok := number.ParseInt(old)
	if !ok {
		return nil, wire.NotInteger
	}
	r.Result = n + req.B
	if (r.Result < n) != (req.B < 0) {
		return nil, wire.Overflow
	}
	return strconv.AppendInt(s.digits[:0], r.Result, 10), wire.OK
}

func addFloat(old, delta []byte, r *record.Record, reply *wire.Reply) ([]byte, wire.Status) {
	a, okA := number.ParseFloat(old)
	b, okB := number.ParseFloat(delta)
	if !okA || !okB {
		return nil, wire.NotInteger
	}
	sum, ok := number.AddFloats(a, b)
	if !ok {
		return nil, wire.Overflow
	}
	nearest, _ := sum.Float64()
	r.Result, reply.Value = int64(math.Float64bits(nearest)), number.AppendFloat(nil, sum)
	return reply.Value, wire.OK
}

func (s *Store) addToField(req *wire.Request, r *record.Record, reply *wire.Reply) wire.Status {
	var name, delta []byte
	if !layout.EachField(req.Value, func(n, d []byte) bool {
		name = n
		delta = d
		return false
	}) {
		return wire.Malformed
	}
	old, exists := layout.FindField(r.Value, name)
	sum, status := s.add(req, old, exists, delta, r, reply)
	if status != wire.OK {
		return status
	}
	result := r.Result
	status = s.editHash(req, layout.AppendField(nil, name, sum), r)
	r.Result = result
	return status
}
