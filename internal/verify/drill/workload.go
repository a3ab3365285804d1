package drill

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// This file chooses what the load asks for, and asks it of the Go client.

const (
	plainKeys    = 6
	heldKeys     = 3 // the first plain ones, which are never deleted
	expiringKeys = 6
	hashKeys     = 2
	largeKeys    = 2

	// Keys are written so seldom that many outlive their TTLs, and some do across a failover.
	shortestTTL = 10 * time.Millisecond
	longestTTL  = time.Second
	// expirySlack is how far from its time a key may go. Nodes of one host agree on the time, but a shard's clock
	// passes from one to the next in messages.
	expirySlack = 100 * time.Millisecond

	// The largest values do not fit a client's ring, and so go in fragments.
	smallestLarge = 1 << 10
	largestLarge  = 512 << 10

	// torn stands for bytes that no client has written.
	torn = -2
)

// request is an operation that has yet to be performed.
type request struct {
	history.Op
	size int // of the value to write; 0 for a plain number
	// absolute asks for the TTL to be sent as a deadline, by a client that can.
	absolute bool
}

func (r *request) value() []byte { return history.EncodeValue(r.Value, r.size) }
func (r *request) field() string { return strconv.Itoa(r.Field) }

func oneOf(kinds ...history.Kind) history.Kind { return kinds[rand.IntN(len(kinds))] }

// spread returns a number between two others, with each order of magnitude as likely as the next.
func spread(least, most float64) float64 { return least * math.Pow(most/least, rand.Float64()) }

func (l *load) newRequest(kind history.Kind, key string) *request {
	return &request{Op: history.Op{Kind: kind, Key: key, Value: l.nextValue()}}
}

func (l *load) plainRequest() *request {
	kind := oneOf(history.Set, history.Set, history.Incr, history.Incr, history.Incr,
		history.Get, history.SetIfAbsent, history.Delete)
	i := rand.IntN(plainKeys)
	if i < heldKeys && kind == history.Delete {
		kind = history.Set
	}
	return l.newRequest(kind, l.key("plain", i))
}

func (l *load) expiringRequest() *request {
	r := l.newRequest(history.Get, l.key("expiring", rand.IntN(expiringKeys)))
	if rand.IntN(8) == 0 {
		r.Kind = oneOf(history.Set, history.Set, history.SetIfAbsent, history.Expire, history.Incr)
	}
	if r.Kind != history.Get && r.Kind != history.Incr {
		ttl := time.Duration(spread(float64(shortestTTL), float64(longestTTL)))
		r.expireAfter(ttl.Round(time.Millisecond), rand.IntN(2) == 0)
	}
	return r
}

func (r *request) expireAfter(ttl time.Duration, absolute bool) {
	r.TTL = ttl
	r.absolute = absolute
	r.Early = expirySlack
	r.Late = expirySlack
}

func (l *load) hashRequest() *request {
	kind := oneOf(history.HSet, history.HSet, history.HIncr, history.HDel, history.HGet, history.HGetAll)
	if rand.IntN(32) == 0 {
		kind = history.Delete
	}
	r := l.newRequest(kind, l.key("hash", rand.IntN(hashKeys)))
	r.Field = rand.IntN(len(r.Fields))
	return r
}

func (l *load) largeRequest() *request {
	r := l.newRequest(oneOf(history.Set, history.Get, history.Get, history.Get), l.key("large", rand.IntN(largeKeys)))
	r.size = int(spread(smallestLarge, largestLarge))
	return r
}

// variedRequest is about a key that expires, a hash, or now and then a large value.
func (l *load) variedRequest() *request {
	draw := rand.IntN(64)
	switch {
	case draw == 0:
		return l.largeRequest()
	case draw < 24:
		return l.hashRequest()
	}
	return l.expiringRequest()
}

// askClient performs a request, and fills in what it has found.
func askClient(ctx context.Context, c *client.Client, r *request) (err error) {
	key := []byte(r.Key)
	switch r.Kind {
	case history.Get:
		r.Value, err = readNumber(ctx, c, r.Key)
	case history.Set:
		err = c.Set(ctx, key, r.value(), client.TTL(r.TTL))
	case history.SetIfAbsent:
		r.Done, err = c.SetIfAbsent(ctx, key, r.value(), client.TTL(r.TTL))
	case history.Incr:
		r.Value, err = c.Incr(ctx, key, 1)
	case history.Delete:
		r.Done, err = c.Remove(ctx, key)
	case history.Expire:
		err = c.Expire(ctx, key, r.TTL)
		r.Done = err == nil
	case history.HSet, history.HIncr:
		r.Kind = history.HSet // the Go client increments no fields
		err = c.HSet(ctx, key, []byte(r.field()), r.value())
	case history.HDel:
		var removed int
		removed, err = c.HDel(ctx, key, []byte(r.field()))
		r.Done = removed > 0
	case history.HGet:
		var value []byte
		value, err = c.HGet(ctx, key, []byte(r.field()))
		r.Value = numberOf(value, err == nil)
	case history.HGetAll:
		var fields map[string][]byte
		fields, err = c.HGetAll(ctx, key)
		r.Fields = fieldsOf(fields)
	default:
		return fmt.Errorf("the load has no way to %v", r.Kind)
	}
	if errors.Is(err, client.ErrNotFound) && !errors.Is(err, client.ErrOutcomeUnknown) {
		return nil
	}
	return err
}

func readNumber(ctx context.Context, c *client.Client, key string) (int64, error) {
	value, err := c.Get(ctx, []byte(key))
	if errors.Is(err, client.ErrNotFound) {
		return history.Absent, nil
	}
	return numberOf(value, err == nil), err
}

func numberOf(value []byte, found bool) int64 {
	if !found {
		return history.Absent
	}
	number, err := history.DecodeValue(value)
	if err != nil {
		return torn
	}
	return number
}

func fieldsOf[Value string | []byte](hash map[string]Value) (fields history.Fields) {
	for name, value := range hash {
		i, err := strconv.Atoi(name)
		if err != nil || i < 0 || i >= len(fields) {
			return history.Fields{torn}
		}
		fields[i] = numberOf([]byte(value), true)
	}
	return fields
}
