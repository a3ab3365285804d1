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

// writesFor lists the writes that suit each usage. A kind that is listed twice is chosen twice as often.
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

// workload chooses the operations of all clients.
type workload struct {
	dice
	scheduler *scheduler
	usages    map[string]usage // by key
}

func (w *workload) randomRead(key string) history.Op {
	if w.usages[key] != hashUsage {
		return history.Op{Kind: history.Get, Key: key}
	}
	kind := pick(w, history.HGet, history.HGetAll)
	return history.Op{Kind: kind, Key: key, Field: w.randomField()}
}

// randomWrite takes the last version of the key that the client has seen, in case it chooses a compare-and-set.
func (w *workload) randomWrite(key string, version uint64) history.Op {
	usage := w.usages[key]
	kind := pick(w, writesFor[usage]...)
	op := history.Op{Kind: kind, Key: key, Value: w.freshValue()}
	if usage == hashUsage {
		op.Field = w.randomField()
	}
	if kind == history.CompareAndSet {
		op.IfVersion = version
	}
	if kind == history.Expire || (usage == expiringUsage && kind != history.Incr) {
		w.chooseExpiry(&op)
	}
	return op
}

// chooseExpiry gives a write a TTL or a deadline, or now and then neither, which takes the key's expiry away.
func (w *workload) chooseExpiry(op *history.Op) {
	if w.chance(0.15) {
		return
	}
	longest := pick(w, lifetimes...)
	life := (time.Millisecond + w.upTo(longest)).Truncate(time.Millisecond)
	if w.chance(0.3) {
		op.Deadline = w.scheduler.now + life
	} else {
		op.TTL = life
	}
}

func (w *workload) randomField() int { return w.intN(len(history.Fields{})) }

// randomSize returns the size for a key's next value, or 0 for a plain number.
func (w *workload) randomSize(key string) int {
	if w.usages[key] != largeUsage {
		return 0
	}
	bound := pick(w, largeSizes...)
	return w.intN(bound)
}

// freshValue is far from all others, so that no increments lead from one value to another.
func (w *workload) freshValue() int64 { return int64(w.scheduler.newID()) * 1000 }

// wholeRead reads all that a key holds.
func (w *workload) wholeRead(key string) history.Op {
	if w.usages[key] == hashUsage {
		return history.Op{Kind: history.HGetAll, Key: key}
	}
	return history.Op{Kind: history.Get, Key: key}
}

// addingWrite always adds data, and where the key's usage allows, it tells what was there before.
func (w *workload) addingWrite(key string) history.Op {
	switch w.usages[key] {
	case hashUsage:
		return history.Op{Kind: history.HIncr, Key: key}
	case largeUsage:
		return history.Op{Kind: history.Set, Key: key, Value: w.freshValue()}
	default:
		return history.Op{Kind: history.Incr, Key: key}
	}
}

func (w *workload) mayExpire(key string) bool {
	return w.usages[key] == expiringUsage || w.usages[key] == hashUsage
}
