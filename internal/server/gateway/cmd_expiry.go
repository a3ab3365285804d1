package gateway

import (
	"math"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// timeUnit says how a command counts time.
type timeUnit struct {
	milliseconds int64 // in one unit
	absolute     bool  // it counts from 1970, and not from now
}

var (
	inSeconds      = timeUnit{milliseconds: 1000}
	inMilliseconds = timeUnit{milliseconds: 1}
	atSecond       = timeUnit{milliseconds: 1000, absolute: true}
	atMillisecond  = timeUnit{milliseconds: 1, absolute: true}
)

// parse converts an argument to milliseconds. Like Redis, it refuses a time whose deadline would overflow. The
// command's name is for that error.
func (u timeUnit) parse(arg, command []byte) (milliseconds int64, err error) {
	count, err := parseInteger(arg)
	if err != nil {
		return 0, err
	}
	var base int64
	if !u.absolute {
		_, base = clock.Read()
	}
	if count > (math.MaxInt64-base)/u.milliseconds || count < math.MinInt64/u.milliseconds {
		return 0, invalidExpiryError(command)
	}
	return count * u.milliseconds, nil
}

// setExpiry gives a request its expiry. A time to live is sent as such, so that only the shard's clock counts. But one
// that is not positive is sent as a deadline in the past, because the TTL 0 would mean that the key stays.
func (u timeUnit) setExpiry(req *wire.Request, milliseconds int64) {
	if u.absolute || milliseconds <= 0 {
		req.SetDeadline(milliseconds)
	} else {
		req.SetTTL(milliseconds)
	}
}

func invalidExpiryError(command []byte) error {
	return redisErrorf("ERR invalid expire time in '%s' command", keywordOf(command))
}

// expiryOption is what the options of SET or GETEX say of the expiry.
type expiryOption struct {
	// keyword is the option that was given, if any. It may be repeated, but not combined with another.
	keyword string
	unit    timeUnit
	// time is nil if the option has none. It is parsed last, since Redis reports any error of syntax first.
	time []byte
}

var timeKeywords = map[string]timeUnit{"ex": inSeconds, "px": inMilliseconds, "exat": atSecond, "pxat": atMillisecond}

// parse takes the first of the options, and returns how many arguments that has. The command has one keyword that takes
// no time, which is bareKeyword.
func (e *expiryOption) parse(options [][]byte, bareKeyword string) (used int, err error) {
	keyword := keywordOf(options[0])
	unit, takesTime := timeKeywords[keyword]
	switch {
	case e.keyword != "" && e.keyword != keyword:
		return 0, errSyntax
	case keyword == bareKeyword:
		e.keyword = keyword
		return 1, nil
	case takesTime && len(options) > 1:
		*e = expiryOption{keyword: keyword, unit: unit, time: options[1]}
		return 2, nil
	}
	return 0, errSyntax
}

// apply puts the option's time, if it has one, into a request. The time must be positive.
func (e *expiryOption) apply(req *wire.Request, command []byte) error {
	if e.time == nil {
		return nil
	}
	milliseconds, err := e.unit.parse(e.time, command)
	if err != nil {
		return err
	}
	if milliseconds <= 0 {
		return invalidExpiryError(command)
	}
	e.unit.setExpiry(req, milliseconds)
	return nil
}

// EXPIRE key seconds [NX | XX | GT | LT], and PEXPIRE, EXPIREAT and PEXPIREAT
func expireCommand(unit timeUnit) commandFunc {
	return func(s *session, args [][]byte) error {
		conditions, err := parseExpiryConditions(args[3:])
		if err != nil {
			return err
		}
		milliseconds, err := unit.parse(args[2], args[0])
		if err != nil {
			return err
		}
		req := wire.NewExpire(args[1], conditions)
		unit.setExpiry(&req, milliseconds)
		s.batch.add(req, replyDone)
		return nil
	}
}

var expiryConditions = map[string]wire.Flags{
	"nx": wire.IfLasting,
	"xx": wire.IfExpiring,
	"gt": wire.IfLater,
	"lt": wire.IfSooner,
}

func parseExpiryConditions(options [][]byte) (conditions wire.Flags, err error) {
	for _, option := range options {
		condition, known := expiryConditions[keywordOf(option)]
		if !known {
			return 0, redisErrorf("ERR Unsupported option %s", excerpt(option, resp.MaxLine))
		}
		conditions |= condition
	}
	switch {
	case conditions&wire.IfLasting != 0 && conditions != wire.IfLasting:
		return 0, redisError("ERR NX and XX, GT or LT options at the same time are not compatible")
	case conditions&wire.IfLater != 0 && conditions&wire.IfSooner != 0:
		return 0, redisError("ERR GT and LT options at the same time are not compatible")
	}
	return conditions, nil
}

// PERSIST key
func persistCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewExpire(args[1], wire.IfExpiring), replyDone)
	return nil
}

// TTL key, and PTTL, EXPIRETIME and PEXPIRETIME
func ttlCommand(unit timeUnit) commandFunc {
	var flags wire.Flags
	if unit.absolute {
		flags = wire.At
	}
	writeReply := unit.replyExpiry
	return func(s *session, args [][]byte) error {
		s.batch.add(wire.NewExpiry(args[1], flags), writeReply)
		return nil
	}
}

// What TTL and its kin reply in place of a time.
const (
	ttlOfLastingKey = -1
	ttlOfMissingKey = -2
)

// replyExpiry writes when a key expires, rounded to the nearest unit.
func (u timeUnit) replyExpiry(w *resp.Writer, r *request) {
	milliseconds := r.reply.Result
	switch {
	case isFailure(r.err):
		w.Fail(errorText(r.err))
	case r.err != nil:
		w.Integer(ttlOfMissingKey)
	case milliseconds == 0:
		w.Integer(ttlOfLastingKey)
	default:
		if !u.absolute {
			milliseconds -= r.reply.Clock
		}
		w.Integer((milliseconds + u.milliseconds/2) / u.milliseconds)
	}
}
