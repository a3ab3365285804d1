package gateway

import (
	"errors"
	"math"
	"strconv"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// INCR key
func incrCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewIncr(args[1], 1), replyResult)
	return nil
}

// DECR key
func decrCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewIncr(args[1], -1), replyResult)
	return nil
}

// INCRBY key increment
func incrbyCommand(s *session, args [][]byte) error {
	increment, err := parseInteger(args[2])
	if err != nil {
		return err
	}
	s.batch.add(wire.NewIncr(args[1], increment), replyResult)
	return nil
}

// DECRBY key decrement
func decrbyCommand(s *session, args [][]byte) error {
	decrement, err := parseInteger(args[2])
	if err != nil {
		return err
	}
	if decrement == math.MinInt64 {
		return redisError("ERR decrement would overflow")
	}
	s.batch.add(wire.NewIncr(args[1], -decrement), replyResult)
	return nil
}

// HINCRBY key field increment
func hincrbyCommand(s *session, args [][]byte) error {
	increment, err := parseInteger(args[3])
	if err != nil {
		return err
	}
	s.batch.add(wire.NewHIncr(args[1], args[2], increment), replyFieldSum)
	return nil
}

func replyFieldSum(w *resp.Writer, r *request) {
	if errors.Is(r.err, driver.ErrNotInteger) {
		w.Fail("ERR hash value is not an integer")
		return
	}
	replyResult(w, r)
}

// INCRBYFLOAT key increment
//
// The shard parses the increment, because Redis complains of the key's type before it does of the increment.
func incrbyfloatCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewIncrFloat(args[1], args[2]), replyFloatSum)
	return nil
}

// HINCRBYFLOAT key field increment
func hincrbyfloatCommand(s *session, args [][]byte) error {
	increment, ok := number.ParseFloat(args[3])
	if !ok {
		return errNotFloat
	}
	if increment.IsInf() {
		return redisError("ERR value is NaN or Infinity")
	}
	s.batch.add(wire.NewHIncrFloat(args[1], args[2], args[3]), replyFloatSum)
	return nil
}

func replyFloatSum(w *resp.Writer, r *request) {
	notNumber := errors.Is(r.err, driver.ErrNotInteger)
	switch {
	case notNumber && r.Op == wire.OpHIncrFloat:
		w.Fail("ERR hash value is not a float")
	case notNumber:
		w.Fail(string(errNotFloat))
	case errors.Is(r.err, driver.ErrOverflow):
		w.Fail("ERR increment would produce NaN or Infinity")
	case r.err == nil && r.reply.Recalled:
		// The first reply was lost. The shard recalls the nearest float64 to the sum, but not its text.
		sum := math.Float64frombits(uint64(r.reply.Result))
		w.Text(strconv.FormatFloat(sum, 'f', -1, 64))
	default:
		replyValue(w, r)
	}
}
