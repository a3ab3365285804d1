package drill

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	plainKeys    = 6
	lastingKeys  = 3 // The first of the plain keys are never deleted.
	expiringKeys = 6
	hashKeys     = 2
	largeKeys    = 2

	// keyLifetime is when a long trial moves on to new keys. The memory that it takes to check a key's history grows
	// with the square of its operations.
	keyLifetime = 15 * time.Second

	// valueGap lies between any two values that are written, so that no increments lead from one to another.
	valueGap = 1_000_000

	// Keys that expire are written so seldom that many outlive their TTLs, and some do so across a failover.
	shortestTTL = 10 * time.Millisecond
	longestTTL  = time.Second
	// expirySlack is how far from its time a key may expire. Nodes of one host agree on the time, but a shard's clock
	// passes from one node to the next in messages.
	expirySlack = 100 * time.Millisecond

	// The largest values do not fit a client's ring, and so go in fragments.
	smallestLarge = 1 << 10
	largestLarge  = 512 << 10
)

// request is an operation that has yet to be performed.
type request struct {
	history.Op
	// size is that of the value to write, or 0 for a plain number.
	size int
	// absolute asks for the TTL to be sent as a deadline, by a client that can.
	absolute bool
}

func (r *request) value() []byte { return history.EncodeValue(r.Value, r.size) }

func (r *request) field() string { return strconv.Itoa(r.Field) }

func (r *request) expireAfter(ttl time.Duration, absolute bool) {
	r.TTL = ttl
	r.absolute = absolute
	r.Early = expirySlack
	r.Late = expirySlack
}

// workload chooses the keys, values and requests of one trial. Any goroutine may use it.
type workload struct {
	prefix    string
	began     time.Duration
	lastValue atomic.Int64
}

func newWorkload(prefix string) *workload { return &workload{prefix: prefix, began: now()} }

// keyNamed returns a key that no other trial uses.
func (w *workload) keyNamed(name string) string { return w.prefix + name }

// currentKey returns one of a family of keys that the clients share. All are replaced after each keyLifetime.
func (w *workload) currentKey(family string, i int) string {
	generation := (now() - w.began) / keyLifetime
	return fmt.Sprintf("%s%s-%d-%d", w.prefix, family, generation, i)
}

func (w *workload) plainKey(i int) string { return w.currentKey("plain", i) }

// nextValue never repeats, so a read tells which write it has seen.
func (w *workload) nextValue() int64 { return w.lastValue.Add(valueGap) }

func (w *workload) newRequest(kind history.Kind, key string) *request {
	return &request{Op: history.Op{Kind: kind, Key: key, Value: w.nextValue()}}
}

// plainRequest is mostly a write, of a small value that does not expire.
func (w *workload) plainRequest() *request {
	kind := oneOf(history.Set, history.Set, history.Incr, history.Incr, history.Incr,
		history.Get, history.SetIfAbsent, history.Delete)
	i := rand.IntN(plainKeys)
	if i < lastingKeys && kind == history.Delete {
		kind = history.Set
	}
	return w.newRequest(kind, w.plainKey(i))
}

// hitRequest reads a key that is never deleted. A miss would go to the primary, and so tell the reader of a fault
// before it has had the chance to read something stale.
func (w *workload) hitRequest() *request {
	return w.newRequest(history.Get, w.plainKey(rand.IntN(lastingKeys)))
}

// variedRequest is about a key that expires, a hash, or now and then a large value.
func (w *workload) variedRequest() *request {
	const (
		largeShare = 1
		hashShare  = 23
		allShares  = 64
	)
	draw := rand.IntN(allShares)
	switch {
	case draw < largeShare:
		return w.largeRequest()
	case draw < largeShare+hashShare:
		return w.hashRequest()
	default:
		return w.expiringRequest()
	}
}

func (w *workload) expiringRequest() *request {
	key := w.currentKey("expiring", rand.IntN(expiringKeys))
	r := w.newRequest(history.Get, key)
	if oneIn(8) {
		r.Kind = oneOf(history.Set, history.Set, history.SetIfAbsent, history.Expire, history.Incr)
	}
	if r.Kind != history.Get && r.Kind != history.Incr {
		ttl := logUniform(shortestTTL, longestTTL).Round(time.Millisecond)
		absolute := oneIn(2)
		r.expireAfter(ttl, absolute)
	}
	return r
}

func (w *workload) hashRequest() *request {
	kind := oneOf(history.HSet, history.HSet, history.HIncr, history.HDel, history.HGet, history.HGetAll)
	if oneIn(32) {
		kind = history.Delete
	}
	key := w.currentKey("hash", rand.IntN(hashKeys))
	r := w.newRequest(kind, key)
	r.Field = rand.IntN(len(r.Fields))
	return r
}

func (w *workload) largeRequest() *request {
	kind := oneOf(history.Set, history.Get, history.Get, history.Get)
	key := w.currentKey("large", rand.IntN(largeKeys))
	r := w.newRequest(kind, key)
	r.size = logUniform(smallestLarge, largestLarge)
	return r
}

// countingRequests are a pipeline on a key that is only ever incremented.
func (w *workload) countingRequests() (requests []*request) {
	key := w.currentKey("count", 0)
	for _, kind := range [pipelineDepth]history.Kind{history.Get, history.Get, history.Incr, history.Get} {
		requests = append(requests, w.newRequest(kind, key))
	}
	return requests
}

// oneOf picks at random, so a choice that is listed twice is twice as likely.
func oneOf[T any](choices ...T) T { return choices[rand.IntN(len(choices))] }

// oneIn is true once in n calls, on average.
func oneIn(n int) bool { return rand.IntN(n) == 0 }

// logUniform returns a number between two others, with each order of magnitude as likely as the next.
func logUniform[T int | time.Duration](least, most T) T {
	ratio := float64(most) / float64(least)
	return T(float64(least) * math.Pow(ratio, rand.Float64()))
}
