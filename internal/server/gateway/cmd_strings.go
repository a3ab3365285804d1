package gateway

import (
	"errors"
	"fmt"
	"math"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func getRequest(key []byte) wire.Request {
	return wire.Request{Op: wire.OpGet, Key: key, B: wire.WholeValue}
}

func get(s *session, args [][]byte) { s.queue(getRequest(args[1]), replyValue) }

func mGet(s *session, args [][]byte) {
	s.out().array(len(args) - 1)
	for _, key := range args[1:] {
		s.queue(getRequest(key), func(s *session, o *op) {
			if errors.Is(o.err, driver.ErrWrongType) {
				o.err = driver.ErrNotFound
			}
			replyValue(s, o)
		})
	}
}

func set(s *session, args [][]byte) {
	req := wire.Request{Op: wire.OpSet, Key: args[1], Value: args[2]}
	o, failure := parseSetOptions(args[3:], &req)
	if failure == "" && o.time != nil {
		failure = o.unit.setPositive(&req, o.time, args[0])
	}
	switch {
	case failure != "":
		s.fail(failure)
	case req.Flags&wire.Swap != 0:
		s.swap(req)
	default:
		s.queue(req, replyOK)
	}
}

// setOptions is what SET or GETEX says of the expiry.
type setOptions struct {
	keyword string
	unit    timeUnit
	time    []byte
}

var timeKeywords = map[string]timeUnit{"ex": inSeconds, "px": inMilliseconds, "exat": atSecond, "pxat": atMillisecond}

// parseSetOptions puts all but the expiry into a request for OpSet or OpExpire.
func parseSetOptions(args [][]byte, req *wire.Request) (o setOptions, failure string) {
	for setting := req.Op == wire.OpSet; len(args) > 0; args = args[1:] {
		keyword := lowerCase(args[0])
		unit, timed := timeKeywords[keyword]
		mayTime := o.keyword == "" || o.keyword == keyword
		switch {
		case setting && keyword == "nx" && req.Flags&wire.IfPresent == 0:
			req.Flags |= wire.IfAbsent
		case setting && keyword == "xx" && req.Flags&wire.IfAbsent == 0:
			req.Flags |= wire.IfPresent
		case setting && keyword == "get":
			req.Flags |= wire.Swap
		case setting && keyword == "cost" && len(args) > 1:
			cost, ok := parseCost(args[1])
			req.Cost = cost
			args = args[1:]
			if !ok {
				return o, errNotInteger
			}
		case setting && keyword == "keepttl" && mayTime:
			o.keyword = keyword
			req.Flags = req.Flags | wire.KeepTTL
		case !setting && keyword == "persist" && mayTime:
			o.keyword = keyword
		case timed && mayTime && len(args) > 1:
			o = setOptions{keyword: keyword, unit: unit, time: args[1]}
			args = args[1:]
		default:
			return o, errSyntax
		}
	}
	return o, ""
}

func setNX(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpSet, Flags: wire.IfAbsent, Key: args[1], Value: args[2]}, replyDone)
}

func setWithExpiry(unit timeUnit) func(*session, [][]byte) {
	return func(s *session, args [][]byte) {
		req := wire.Request{Op: wire.OpSet, Key: args[1], Value: args[3]}
		if failure := unit.setPositive(&req, args[2], args[0]); failure != "" {
			s.fail(failure)
		} else {
			s.queue(req, replyOK)
		}
	}
}

func getSet(s *session, args [][]byte) {
	s.swap(wire.Request{Op: wire.OpSet, Key: args[1], Value: args[2]})
}

func getDel(s *session, args [][]byte) { s.swap(wire.Request{Op: wire.OpDelete, Key: args[1]}) }

func getEx(s *session, args [][]byte) {
	req := wire.Request{Op: wire.OpExpire, Key: args[1]}
	o, failure := parseSetOptions(args[2:], &req)
	if failure != "" {
		s.fail(failure)
		return
	}
	if o.time != nil {
		failure = o.unit.setPositive(&req, o.time, args[0])
	}
	if o.keyword != "" && failure == "" {
		s.swap(req)
		return
	}
	s.queue(getRequest(req.Key), func(s *session, o *op) {
		if o.err == nil && failure != "" { // Redis looks at the key first
			s.w.fail(failure)
		} else {
			replyValue(s, o)
		}
	})
}

// swap makes a write, and replies with the string that it replaced. A shard remembers only that string's
// version, for a write that is sent again after a failover. So the string is read first, and mostly stays.
func (s *session) swap(req wire.Request) {
	seen, err := s.await(getRequest(req.Key))
	if err != nil && !declined(err) {
		s.fail(errorText(err))
		return
	}
	req.Flags = req.Flags | wire.Swap
	req.B = int64(seen.Version)
	reply, err := s.await(req)
	switch w := s.out(); {
	case err != nil && !declined(err):
		w.fail(errorText(err))
	case reply.Result == 0:
		w.null()
	case reply.Result == req.B:
		w.bulk(seen.Value)
	case reply.Recalled:
		w.fail("ERR the command has run, but the old value was lost in a failover")
	default:
		w.bulk(reply.Value)
	}
}

func mSet(s *session, args [][]byte) {
	switch {
	case len(args)%2 == 0:
		s.fail(arityError("mset"))
		return
	case len(args) > 3 && s.server.AtomicOnly:
		s.fail("ERR MSET of several keys is not atomic here, and this node refuses it (--resp-atomic-only): use SET")
		return
	}
	for i := 1; i < len(args); i += 2 {
		if err := driver.CheckSizes(args[i], nil); err != nil {
			s.fail(errorText(err))
			return
		}
	}
	for i := 1; i < len(args); i += 2 {
		if _, err := s.await(wire.Request{Op: wire.OpSet, Key: args[i], Value: args[i+1]}); err != nil && i == 1 {
			s.fail(errorText(err))
			return
		} else if err != nil {
			s.fail(fmt.Sprintf("%s (MSET has set its first %d keys)", errorText(err), i/2))
			return
		}
	}
	s.out().ok()
}

func strLen(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpSize, Key: args[1]}, replyResult)
}

func replyNewLength(s *session, o *op) {
	if errors.Is(o.err, driver.ErrTooLarge) && len(o.Key) <= layout.MaxKey {
		s.w.fail("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
	} else {
		replyResult(s, o)
	}
}

func appendTo(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpSetRange, Key: args[1], A: wire.AtEnd, Value: args[2]}, replyNewLength)
}

func setRange(s *session, args [][]byte) {
	if offset, ok := s.integer(args[2]); ok && offset < 0 {
		s.fail("ERR offset is out of range")
	} else if ok {
		s.queue(wire.Request{Op: wire.OpSetRange, Key: args[1], A: offset, Value: args[3]}, replyNewLength)
	}
}

func getRange(s *session, args [][]byte) {
	first, ok := s.integer(args[2])
	if !ok {
		return
	}
	last, ok := s.integer(args[3])
	if !ok {
		return
	}
	req := getRequest(args[1])
	fromEnd := first < 0 || last < 0
	if !fromEnd {
		req.A = first
		req.B = min(last-first, math.MaxInt64-1) + 1
	}
	s.queue(req, func(s *session, o *op) {
		switch {
		case s.failed(o):
		case fromEnd:
			s.w.bulk(cutRange(o.reply.Value, first, last))
		default:
			s.w.bulk(o.reply.Value)
		}
	})
}

// cutRange takes offsets that count from the end if they are negative.
func cutRange(value []byte, first, last int64) []byte {
	size := int64(len(value))
	if first < 0 && last < 0 && first > last {
		return nil
	}
	if first < 0 {
		first = max(first+size, 0)
	}
	if last < 0 {
		last = max(last+size, 0)
	}
	last = min(last, size-1)
	if first > last {
		return nil
	}
	return value[first : last+1]
}

func parseCost(arg []byte) (uint32, bool) {
	cost, ok := number.ParseInt(arg)
	return uint32(cost), ok && cost >= 0 && cost <= math.MaxUint32
}
