package gateway

import (
	"errors"
	"math"
	"strconv"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func incr(sign int64) func(*session, [][]byte) {
	return func(s *session, args [][]byte) {
		delta := int64(1)
		ok := true
		if len(args) > 2 {
			delta, ok = s.integer(args[2])
		}
		if ok && sign < 0 && delta == math.MinInt64 {
			s.fail("ERR decrement would overflow")
		} else if ok {
			s.queue(wire.Request{Op: wire.OpIncr, Key: args[1], B: sign * delta}, replyResult)
		}
	}
}

func hIncrBy(s *session, args [][]byte) {
	if delta, ok := s.integer(args[3]); ok {
		s.queue(wire.Request{Op: wire.OpHIncr, Key: args[1], Value: layout.AppendField(nil, args[2], nil), B: delta}, func(s *session, o *op) {
			if errors.Is(o.err, driver.ErrNotInteger) {
				s.w.fail("ERR hash value is not an integer")
			} else {
				replyResult(s, o)
			}
		})
	}
}

func incrByFloat(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpIncrFloat, Key: args[1], Value: args[2]}, replyFloat)
}

func hIncrByFloat(s *session, args [][]byte) {
	switch delta, ok := number.ParseFloat(args[3]); {
	case !ok:
		s.fail(errNotFloat)
	case delta.IsInf():
		s.fail("ERR value is NaN or Infinity")
	default:
		s.queue(wire.Request{Op: wire.OpHIncrFloat, Key: args[1], Value: layout.AppendField(nil, args[2], args[3])}, replyFloat)
	}
}

func replyFloat(s *session, o *op) {
	switch {
	case errors.Is(o.err, driver.ErrNotInteger) && o.Op == wire.OpHIncrFloat:
		s.w.fail("ERR hash value is not a float")
	case errors.Is(o.err, driver.ErrNotInteger):
		s.w.fail(errNotFloat)
	case errors.Is(o.err, driver.ErrOverflow):
		s.w.fail("ERR increment would produce NaN or Infinity")
	case o.err == nil && o.reply.Recalled:
		s.w.text(strconv.FormatFloat(math.Float64frombits(uint64(o.reply.Result)), 'f', -1, 64))
	default:
		replyValue(s, o)
	}
}
