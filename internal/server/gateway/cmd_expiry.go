package gateway

import (
	"fmt"
	"math"

	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// timeUnit says how a command counts time.
type timeUnit struct {
	milliseconds int64
	absolute     bool
}

var inSeconds, inMilliseconds, atSecond, atMillisecond = timeUnit{1000, false}, timeUnit{1, false}, timeUnit{1000, true}, timeUnit{1, true}

// set gives a request its expiry. A time to live stays one, so that only the shard's clock counts.
func (u timeUnit) set(req *wire.Request, arg, command []byte) (failure string) {
	count, ok := number.ParseInt(arg)
	if !ok {
		return errNotInteger
	}
	var base int64
	if !u.absolute {
		_, base = clock.Read()
	}
	if count > (math.MaxInt64-base)/u.milliseconds || count < math.MinInt64/u.milliseconds {
		return invalidExpiry(command)
	}
	req.A = count * u.milliseconds
	if u.absolute || count <= 0 {
		req.Flags |= wire.At
	}
	return ""
}

func (u timeUnit) setPositive(req *wire.Request, arg, command []byte) (failure string) {
	failure = u.set(req, arg, command)
	if failure == "" && req.A <= 0 {
		return invalidExpiry(command)
	}
	return failure
}

func invalidExpiry(command []byte) string {
	return fmt.Sprintf("ERR invalid expire time in '%s' command", lowerCase(command))
}

var expiryConditions = map[string]wire.Flags{"nx": wire.IfLasting, "xx": wire.IfExpiring, "gt": wire.IfLater, "lt": wire.IfSooner}

func parseConditions(args [][]byte) (flags wire.Flags, failure string) {
	for _, arg := range args {
		condition, known := expiryConditions[lowerCase(arg)]
		flags |= condition
		if !known {
			return 0, fmt.Sprintf("ERR Unsupported option %s", excerpt(arg, maxLine))
		}
	}
	switch {
	case flags&wire.IfLasting != 0 && flags != wire.IfLasting:
		return 0, "ERR NX and XX, GT or LT options at the same time are not compatible"
	case flags&wire.IfLater != 0 && flags&wire.IfSooner != 0:
		return 0, "ERR GT and LT options at the same time are not compatible"
	}
	return flags, ""
}

func expire(unit timeUnit) func(*session, [][]byte) {
	return func(s *session, args [][]byte) {
		req := wire.Request{Op: wire.OpExpire, Key: args[1]}
		var failure string
		req.Flags, failure = parseConditions(args[3:])
		if failure == "" {
			failure = unit.set(&req, args[2], args[0])
		}
		if failure != "" {
			s.fail(failure)
		} else {
			s.queue(req, replyDone)
		}
	}
}

func persist(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpExpire, Flags: wire.IfExpiring, Key: args[1]}, replyDone)
}

func timeToLive(unit timeUnit) func(*session, [][]byte) {
	reply := func(s *session, o *op) {
		expiry := o.reply.Result
		switch {
		case s.failed(o):
		case o.err != nil:
			s.w.integer(-2)
		case expiry == 0:
			s.w.integer(-1)
		default:
			if !unit.absolute {
				expiry -= o.reply.Clock
			}
			s.w.integer((expiry + unit.milliseconds/2) / unit.milliseconds)
		}
	}
	flags := wire.AnyType
	if unit.absolute {
		flags |= wire.At
	}
	return func(s *session, args [][]byte) {
		s.queue(wire.Request{Op: wire.OpExpiry, Flags: flags, Key: args[1]}, reply)
	}
}
