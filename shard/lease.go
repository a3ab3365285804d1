package shard

import (
	"math/bits"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// itemUsage is the popularity and the lease of an item. It lies in the item's usage word, which no checksum covers.
// The exception is an item in the index of a cache: its usage lies in its entry, and the word has the entry's id.
//
//	| second in which the lease ends, modulo 2^24; 0 for none | reads seen |
//	32                                                        8            0
type itemUsage uint32

const (
	readsBits   = 8
	maxReads    = 1<<readsBits - 1
	secondsMask = 1<<24 - 1

	// ranks is how many levels of popularity there are.
	ranks = 8
	// maxTerm is the longest item lease, in seconds.
	maxTerm = 64
	// leaseSlots is how many seconds one turn of the wheel has, which must be more than maxTerm.
	leaseSlots = 128
	// freeItemsPerStep bounds one call of freeEnded, so that requests never wait long.
	freeItemsPerStep = 512
)

func (u itemUsage) reads() int { return int(u & maxReads) }

func (u itemUsage) withReads(reads int) itemUsage {
	return u&^maxReads | itemUsage(min(reads, maxReads))
}

// rank is the logarithm of the item's uses, of which its write is the first.
func (u itemUsage) rank() int { return min(bits.Len(uint(u.reads()+1)), ranks) - 1 }

// secondsLeft returns for how long the item is still leased, in the given second.
func (u itemUsage) secondsLeft(second int64) int64 {
	end := int64(u >> readsBits)
	left := (end - second) & secondsMask
	if end == 0 || left > maxTerm+1 { // an end in the past has wrapped around to a large number
		return 0
	}
	return left
}

// itemLeases grants item leases, as C-Hint does, and keeps the chunks of dead items until their leases have ended.
//
// A lease promises that an item's chunk stays as it is, so that a reader which has begun on a large value can finish.
// Breaking a lease misleads nobody: see [table].
type itemLeases struct {
	arena  *arena
	second int64 // the present one, on the lease clock

	wheel [leaseSlots]layout.Pointer // lists of dead items, by the second in which their leases end
	freed int64                      // the lists of this second and of earlier ones are empty
	bytes int64                      // the size of the chunks in the wheel

	breaches uint64 // how many leases have ever been broken
}

// reset forgets the dead items, whose memory goes with the arena.
func (l *itemLeases) reset() { *l = itemLeases{arena: l.arena, second: l.second, breaches: l.breaches} }

func (l *itemLeases) setTime(now clock.Instant) {
	l.second = max(l.second, int64(time.Duration(now)/time.Second))
	if l.bytes == 0 {
		l.freed = l.second
	}
}

func (l *itemLeases) listOf(second int64) *layout.Pointer { return &l.wheel[second%leaseSlots] }

// grant counts reads, and leases the item for 1 s and a step for each rank. The step falls from 9 s to 1 s as fill goes
// from 0 to 1, so the terms are 1 to 64 s in an empty store and 1 to 8 s in a full one.
func (l *itemLeases) grant(u itemUsage, reads int, fill float64) (_ itemUsage, term uint8) {
	const (
		longestStep = (maxTerm - 1) / (ranks - 1)
		rounding    = 0.5
	)
	step := longestStep - (longestStep-1)*min(fill, 1)
	term = uint8(1 + rounding + float64(u.rank())*step)
	// The present second has partly gone, so it does not count. An earlier promise is never cut short.
	end := l.second + max(int64(term)+1, u.secondsLeft(l.second))
	return itemUsage(end << readsBits).withReads(u.reads() + reads), term
}

// retire frees the chunk of a dead item, at once or when its lease ends.
func (l *itemLeases) retire(p layout.Pointer, u itemUsage) {
	left := u.secondsLeft(l.second)
	if left == 0 {
		l.arena.free(p)
		return
	}
	// After a long pause, this list may still hold overdue items. They then wait for one more turn of the wheel.
	list := l.listOf(l.second + left)
	item := l.arena.item(p)
	item.SetUsage(uint32(u))
	item.SetNext(*list)
	*list = p
	l.bytes += int64(len(item))
}

// freeFirst frees the first item of a list, whether its lease has ended or not.
func (l *itemLeases) freeFirst(list *layout.Pointer) {
	p := *list
	item := l.arena.item(p)
	*list = item.Next()
	l.bytes -= int64(len(item))
	if itemUsage(item.Usage()).secondsLeft(l.second) > 0 {
		l.breaches++
	}
	l.arena.free(p)
}

// freeEnded frees a bounded number of items whose leases have ended. It returns now if more are due, and else never.
func (l *itemLeases) freeEnded(now clock.Instant) clock.Instant {
	if l.bytes == 0 {
		return clock.Never
	}
	// The lists up to a longest term ahead of now are in use again, whatever else they hold.
	l.freed = max(l.freed, l.second+maxTerm+1-leaseSlots)
	allowed := freeItemsPerStep
	for l.freed < l.second {
		list := l.listOf(l.freed + 1)
		for *list != 0 {
			if allowed == 0 {
				return now
			}
			l.freeFirst(list)
			allowed--
		}
		l.freed++
	}
	return clock.Never
}

// nextDue returns by when more leases of dead items may have ended.
func (l *itemLeases) nextDue(now clock.Instant) clock.Instant {
	if l.bytes == 0 {
		return clock.Never
	}
	return now.Add(time.Second)
}

// breakOne frees the dead item whose lease ends soonest. There must be one.
func (l *itemLeases) breakOne() {
	second := l.freed + 1
	for *l.listOf(second) == 0 {
		second++
	}
	l.freeFirst(l.listOf(second))
}

// breakForRoom frees dead items until the arena has room for a chunk of the class, or it has freed that many bytes.
func (l *itemLeases) breakForRoom(class layout.Class, bytes int64) {
	keep := max(l.bytes-bytes, 0)
	for l.bytes > keep && !l.arena.hasRoom(class) {
		l.breakOne()
	}
}
