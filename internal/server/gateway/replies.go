package gateway

import (
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/driver"
)

// Redis's words.
const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errNotFloat   = "ERR value is not a valid float"
)

func arityError(name string) string {
	return fmt.Sprintf("ERR wrong number of arguments for '%s' command", name)
}

// errorText gives Redis's error where it has one. Clients repeat a command after TRYAGAIN, so a write that
// may have been applied never gets that.
func errorText(err error) string {
	switch is := func(target error) bool { return errors.Is(err, target) }; {
	case is(driver.ErrOutcomeUnknown):
	case is(driver.ErrWrongType):
		return "WRONGTYPE Operation against a key holding the wrong kind of value"
	case is(driver.ErrNotInteger):
		return errNotInteger
	case is(driver.ErrOverflow):
		return "ERR increment or decrement would overflow"
	case is(driver.ErrHostFull):
		return "OOM " + err.Error()
	case is(driver.ErrFull):
		return "OOM command not allowed when used memory > 'maxmemory'."
	case is(driver.ErrTooFewCopies):
		return "NOREPLICAS Not enough good replicas to write."
	case is(driver.ErrDisk):
		return "MISCONF " + err.Error()
	case is(driver.ErrClosed):
		return "ERR the keyspace has been dropped, or this node is stopping"
	case is(driver.ErrUnavailable):
		return "TRYAGAIN " + err.Error()
	}
	return "ERR " + err.Error()
}

// declined reports whether an error only says that the key was not as the request wanted it.
func declined(err error) bool {
	return !errors.Is(err, driver.ErrOutcomeUnknown) &&
		(errors.Is(err, driver.ErrNotFound) || errors.Is(err, driver.ErrExists) || errors.Is(err, driver.ErrUnmet))
}

// failed replies with the op's error, if it has one beyond being declined.
func (s *session) failed(o *op) bool {
	failed := o.err != nil && !declined(o.err)
	if failed {
		s.w.fail(errorText(o.err))
	}
	return failed
}

// The replies that many commands share.

func replyOK(s *session, o *op) {
	switch {
	case o.err == nil:
		s.w.ok()
	case !s.failed(o):
		s.w.null()
	}
}

func replyValue(s *session, o *op) {
	switch {
	case o.err == nil:
		s.w.bulk(o.reply.Value)
	case !s.failed(o):
		s.w.null()
	}
}

func replyResult(s *session, o *op) {
	switch {
	case o.err == nil:
		s.w.integer(o.reply.Result)
	case !s.failed(o):
		s.w.integer(0)
	}
}

func replyDone(s *session, o *op) {
	if !s.failed(o) {
		s.w.boolean(o.err == nil)
	}
}
