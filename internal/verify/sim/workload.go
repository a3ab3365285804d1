package sim

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// There are few keys, so that the clients meet on them. They lie in different halves of the ring.
var keys = []string{"a", "b", "c"}

func hashOf(key string) uint64 { return layout.HashKey([]byte(key)) }

// usage is what a key is used for throughout a run.
type usage uint8

const (
	counterUsage usage = iota
	expiringUsage
	hashUsage
	largeUsage
)

// A kind that is listed twice is chosen twice as often.
var writesFor = [...][]history.Kind{
	counterUsage: {
		history.Set, history.Set, history.Incr, history.Incr, history.Incr, history.SetIfAbsent, history.CompareAndSet,
		history.Delete,
	},
	expiringUsage: {history.Set, history.SetIfAbsent, history.SetIfAbsent, history.Incr, history.Incr, history.Expire},
	hashUsage: {
		history.HSet, history.HSet, history.HIncr, history.HIncr, history.HIncr, history.HDel, history.Expire,
		history.Delete,
	},
	largeUsage: {history.Set, history.Set, history.SetIfAbsent, history.CompareAndSet, history.Delete},
}

// largeSizes bound values of one block, of several, and of more than a piece of the log.
var largeSizes = []int{1 << 10, 1 << 10, 3 * layout.BlockSize, 3 * layout.BlockSize, 160 << 10}

// lifetimes bound the times to live. Most run out while the clients look on; the last outlasts the run.
var lifetimes = []time.Duration{100 * time.Millisecond, 600 * time.Millisecond, 3 * time.Second, time.Hour}

// work runs random operations while busy holds.
func (c *simClient) work(writeShare float64, pace time.Duration, busy func() bool) {
	if !busy() {
		return
	}
	key := pick(c.world, keys...)
	op := c.randomRead(key)
	if c.chance(writeShare) {
		op = c.randomWrite(key)
	} else if c.chance(0.2) {
		c.renew(pick(c.world, keys...))
	}
	c.start(op, func(outcome) {
		c.later(c.upTo(2*pace), func() { c.work(writeShare, pace, busy) })
	})
}

func (c *simClient) randomField() int { return c.random.IntN(len(history.Fields{})) }

func (c *simClient) randomRead(key string) history.Op {
	if c.usages[key] == hashUsage {
		return history.Op{Kind: pick(c.world, history.HGet, history.HGetAll), Key: key, Field: c.randomField()}
	}
	return history.Op{Kind: history.Get, Key: key}
}

func (c *simClient) randomWrite(key string) history.Op {
	usage := c.usages[key]
	op := history.Op{Kind: pick(c.world, writesFor[usage]...), Key: key, Value: c.freshValue()}
	if usage == hashUsage {
		op.Field = c.randomField()
	}
	if op.Kind == history.CompareAndSet {
		op.IfVersion = c.versions[key]
	}
	takesExpiry := op.Kind == history.Expire || (usage == expiringUsage && op.Kind != history.Incr)
	if !takesExpiry || c.chance(0.15) {
		return op
	}
	life := time.Millisecond + c.upTo(pick(c.world, lifetimes...))
	life = life.Truncate(time.Millisecond)
	if c.chance(0.3) {
		op.Deadline = c.now + life
	} else {
		op.TTL = life
	}
	return op
}

// freshValue is far from all others, so that no increments lead from one to another.
func (w *world) freshValue() int64 { return int64(w.id()) * 1000 }

// wholeRead reads all that a key holds.
func (w *world) wholeRead(key string) history.Op {
	if w.usages[key] == hashUsage {
		return history.Op{Kind: history.HGetAll, Key: key}
	}
	return history.Op{Kind: history.Get, Key: key}
}

// addingWrite always adds data, and where the key's usage allows, it tells what was there before.
func (w *world) addingWrite(key string) history.Op {
	switch w.usages[key] {
	case hashUsage:
		return history.Op{Kind: history.HIncr, Key: key}
	case largeUsage:
		return history.Op{Kind: history.Set, Key: key, Value: w.freshValue()}
	default:
		return history.Op{Kind: history.Incr, Key: key}
	}
}

func (w *world) mayExpire(key string) bool {
	return w.usages[key] == expiringUsage || w.usages[key] == hashUsage
}
