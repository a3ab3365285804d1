package gateway

import (
	"errors"
	"math"
	"slices"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// GET key
func getCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewGet(args[1]), replyValue)
	return nil
}

// STRLEN key
func strlenCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewSize(args[1], 0), replyResult)
	return nil
}

// MGET key [key ...]
func mgetCommand(s *session, args [][]byte) error {
	keys := args[1:]
	s.out().Array(len(keys))
	for _, key := range keys {
		s.batch.add(wire.NewGet(key), replyValueIfString)
	}
	return nil
}

// replyValueIfString is replyValue, but takes a key of another type as missing.
func replyValueIfString(w *resp.Writer, r *request) {
	if errors.Is(r.err, driver.ErrWrongType) {
		w.Null()
		return
	}
	replyValue(w, r)
}

// SET key value [NX | XX] [GET] [COST n] [EX s | PX ms | EXAT s | PXAT ms | KEEPTTL]
func setCommand(s *session, args [][]byte) error {
	req := wire.NewSet(args[1], args[2])
	returnOld, err := applySetOptions(&req, args[3:], args[0])
	if err != nil {
		return err
	}
	if returnOld {
		return swap(s, req)
	}
	s.batch.add(req, replyOK)
	return nil
}

// applySetOptions puts the options of SET into its request, all but GET. The command's name is for errors.
func applySetOptions(req *wire.Request, options [][]byte, command []byte) (returnOld bool, err error) {
	var expiry expiryOption
	for len(options) > 0 {
		keyword := keywordOf(options[0])
		used := 1
		switch {
		case keyword == "nx" && req.Flags&wire.IfPresent == 0:
			req.Flags |= wire.IfAbsent
		case keyword == "xx" && req.Flags&wire.IfAbsent == 0:
			req.Flags |= wire.IfPresent
		case keyword == "get":
			returnOld = true
		case keyword == "cost" && len(options) > 1:
			used = 2
			err = applyCost(req, options[1])
		default:
			used, err = expiry.parse(options, "keepttl")
		}
		if err != nil {
			return false, err
		}
		options = options[used:]
	}
	if expiry.keyword == "keepttl" {
		req.Flags |= wire.KeepTTL
	}
	return returnOld, expiry.apply(req, command)
}

func applyCost(req *wire.Request, arg []byte) error {
	cost, err := parseInteger(arg)
	if err != nil || cost < 0 || cost > math.MaxUint32 {
		return errNotInteger
	}
	req.SetItemCost(uint32(cost))
	return nil
}

// SETNX key value
func setnxCommand(s *session, args [][]byte) error {
	req := wire.NewSet(args[1], args[2])
	req.Flags |= wire.IfAbsent
	s.batch.add(req, replyDone)
	return nil
}

// SETEX key seconds value, and PSETEX
func setexCommand(unit timeUnit) commandFunc {
	return func(s *session, args [][]byte) error {
		req := wire.NewSet(args[1], args[3])
		expiry := expiryOption{unit: unit, time: args[2]}
		err := expiry.apply(&req, args[0])
		if err != nil {
			return err
		}
		s.batch.add(req, replyOK)
		return nil
	}
}

// MSET key value [key value ...]
//
// The keys are set one after another, so that an error can say how far the command came.
func msetCommand(s *session, args [][]byte) error {
	pairs := args[1:]
	if len(pairs)%2 != 0 {
		return arityError("mset")
	}
	if len(pairs) > 2 && s.shared.AtomicOnly {
		return redisError("ERR MSET of several keys is not atomic here, " +
			"and this node refuses it (--resp-atomic-only): use SET")
	}
	for pair := range slices.Chunk(pairs, 2) {
		err := driver.CheckSizes(pair[0], nil)
		if err != nil {
			return err
		}
	}
	done := 0
	for pair := range slices.Chunk(pairs, 2) {
		_, err := s.batch.do(wire.NewSet(pair[0], pair[1]))
		if err != nil && done > 0 {
			return redisErrorf("%s (MSET has set its first %d keys)", errorText(err), done)
		}
		if err != nil {
			return err
		}
		done++
	}
	s.out().OK()
	return nil
}

// GETSET key value
func getsetCommand(s *session, args [][]byte) error {
	return swap(s, wire.NewSet(args[1], args[2]))
}

// GETDEL key
func getdelCommand(s *session, args [][]byte) error {
	return swap(s, wire.NewDelete(args[1]))
}

// GETEX key [EX s | PX ms | EXAT s | PXAT ms | PERSIST]
func getexCommand(s *session, args [][]byte) error {
	key := args[1]
	options := args[2:]
	if len(options) == 0 {
		return getCommand(s, args)
	}
	var expiry expiryOption
	for len(options) > 0 {
		used, err := expiry.parse(options, "persist")
		if err != nil {
			return err
		}
		options = options[used:]
	}
	req := wire.NewExpire(key, 0)
	badTime := expiry.apply(&req, args[0])
	if badTime == nil {
		return swap(s, req)
	}
	// Redis looks at the key first, and complains of the time only if the key has a string.
	s.batch.add(wire.NewGet(key), func(w *resp.Writer, r *request) {
		if r.err == nil {
			w.Fail(errorText(badTime))
		} else {
			replyValue(w, r)
		}
	})
	return nil
}

// swap makes a write, and replies with the string that the key had before.
//
// If a failover takes the reply, the driver sends the write again, and the shard recalls only the version of the old
// string. So swap reads the string first. Unless another client writes in between, that is the one to reply with.
func swap(s *session, req wire.Request) error {
	before, err := s.batch.do(wire.NewGet(req.Key))
	if isFailure(err) {
		return err
	}
	req.AskForOldValue(before.Version)
	reply, err := s.batch.do(req)
	if isFailure(err) {
		return err
	}
	oldVersion := record.Position(reply.Result)
	switch {
	case oldVersion == 0:
		s.out().Null()
	case oldVersion == before.Version:
		s.out().Bulk(before.Value)
	case reply.Recalled:
		return redisError("ERR the command has run, but the old value was lost in a failover")
	default:
		s.out().Bulk(reply.Value)
	}
	return nil
}

// APPEND key value
func appendCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewSetRange(args[1], wire.AtEnd, args[2]), replyNewLength)
	return nil
}

// SETRANGE key offset value
func setrangeCommand(s *session, args [][]byte) error {
	offset, err := parseInteger(args[2])
	if err != nil {
		return err
	}
	if offset < 0 {
		return redisError("ERR offset is out of range")
	}
	s.batch.add(wire.NewSetRange(args[1], offset, args[3]), replyNewLength)
	return nil
}

// replyNewLength is replyResult, with Redis's words for a string that would grow too long.
func replyNewLength(w *resp.Writer, r *request) {
	if errors.Is(r.err, driver.ErrTooLarge) && len(r.Key) <= layout.MaxKey {
		w.Fail("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return
	}
	replyResult(w, r)
}

// GETRANGE key first last, and SUBSTR
func getrangeCommand(s *session, args [][]byte) error {
	first, err := parseInteger(args[2])
	if err != nil {
		return err
	}
	last, err := parseInteger(args[3])
	if err != nil {
		return err
	}
	// A shard cannot count from the end, so such a range is cut from the whole string here.
	fromEnd := first < 0 || last < 0
	req := wire.NewGet(args[1])
	if !fromEnd {
		length := min(last-first, math.MaxInt64-1) + 1
		req.SetRange(first, length)
	}
	s.batch.add(req, func(w *resp.Writer, r *request) {
		switch {
		case isFailure(r.err):
			w.Fail(errorText(r.err))
		case fromEnd:
			w.Bulk(cutRange(r.reply.Value, first, last))
		default:
			w.Bulk(r.reply.Value)
		}
	})
	return nil
}

// cutRange returns the bytes from first to last, both included. A negative offset counts from the end.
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
