package drill

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/history"
)

var (
	errConnectionLost = errors.New("the connection to the gateway is lost")
	errGatewayGaveUp  = errors.New("the gateway has found no primary in time")
)

// redisExpiry is the expiry of a key, as Redis commands state it.
type redisExpiry struct {
	command      string // sets the expiry by itself
	option       string // sets it in a SET; empty if the key is not to expire
	milliseconds int64
}

// takeExpiry returns a request's expiry. If that is to be absolute, it replaces the request's TTL with the deadline, so
// that the history holds the key to what was sent. The request's Call must be set.
func takeExpiry(r *request) redisExpiry {
	if r.TTL == 0 {
		return redisExpiry{}
	}
	if !r.absolute {
		return redisExpiry{command: "pexpire", option: "px", milliseconds: r.TTL.Milliseconds()}
	}
	wallDeadline := time.Now().Add(r.TTL)
	r.Deadline = now() + r.TTL
	r.Early += now() - r.Call // The two clocks were read at some time in this span, but not at the same time.
	r.TTL = 0
	return redisExpiry{command: "pexpireat", option: "pxat", milliseconds: wallDeadline.UnixMilli()}
}

func (e redisExpiry) appendTo(set ...any) []any {
	if e.option == "" {
		return set
	}
	return append(set, e.option, e.milliseconds)
}

// commandFor returns the words of the Redis command for a request.
func commandFor(r *request, expiry redisExpiry) []any {
	switch r.Kind {
	case history.Set:
		return expiry.appendTo("set", r.Key, r.value())
	case history.SetIfAbsent:
		return expiry.appendTo("set", r.Key, r.value(), "nx")
	case history.Incr:
		return []any{"incr", r.Key}
	case history.Delete:
		return []any{"del", r.Key}
	case history.Expire:
		return []any{expiry.command, r.Key, expiry.milliseconds}
	case history.HSet:
		return []any{"hset", r.Key, r.field(), r.value()}
	case history.HIncr:
		return []any{"hincrby", r.Key, r.field(), 1}
	case history.HDel:
		return []any{"hdel", r.Key, r.field()}
	case history.HGet:
		return []any{"hget", r.Key, r.field()}
	case history.HGetAll:
		return []any{"hgetall", r.Key}
	default:
		return []any{"get", r.Key}
	}
}

// takeReply fills in what a command has found, or returns its error as the Go client would have it.
func takeReply(r *request, command *redis.Cmd) error {
	reply, err := command.Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return translate(err, r.Kind)
	}
	text, isText := reply.(string)
	integer, _ := reply.(int64)
	switch r.Kind {
	case history.Get, history.HGet:
		r.Value = numberOf([]byte(text), isText)
	case history.SetIfAbsent:
		r.Done = isText
	case history.Incr, history.HIncr:
		r.Value = integer
	case history.Delete, history.Expire, history.HDel:
		r.Done = integer > 0
	case history.HGetAll:
		r.Fields = fieldsOf(hashOf(reply))
	}
	return nil
}

// hashOf takes a map of RESP3, or the list that stands for it in RESP2.
func hashOf(reply any) map[string]string {
	hash := map[string]string{}
	pairs, _ := reply.(map[any]any)
	for field, value := range pairs {
		hash[fmt.Sprint(field)] = fmt.Sprint(value)
	}
	list, _ := reply.([]any)
	for i := 0; i+1 < len(list); i += 2 {
		hash[fmt.Sprint(list[i])] = fmt.Sprint(list[i+1])
	}
	return hash
}

// translate returns the Go client's error for a Redis client's. It goes by the table of errors in docs/redis.md.
func translate(err error, kind history.Kind) error {
	_, replied := errors.AsType[redis.Error](err)
	text := err.Error()
	var meaning error
	switch {
	case !replied && kind.Reads():
		meaning = errConnectionLost
	case !replied:
		meaning = errors.Join(errConnectionLost, client.ErrOutcomeUnknown)
	case strings.HasPrefix(text, "ERR the write may or may not have been applied"):
		meaning = client.ErrOutcomeUnknown
	case strings.HasPrefix(text, "NOREPLICAS"):
		meaning = client.ErrTooFewCopies
	case strings.HasPrefix(text, "MISCONF"):
		meaning = client.ErrDisk
	case strings.HasPrefix(text, "TRYAGAIN"):
		meaning = errGatewayGaveUp
	default:
		return fmt.Errorf("the gateway replied to %v: %w", kind, err)
	}
	return fmt.Errorf("%w: %w", meaning, err)
}
