package shard

import (
	"math/bits"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// usage is the owner's notes on an item. They lie in the item, unless that is live in a cache: then the
// item holds the id of its entry in their place.
//
//	| second in which its lease ends, modulo 2^24; 0 for none | reads seen |
//	32                                                        8            0
type usage uint32

const (
	maxReads    = 255
	ranks       = 8
	maxTerm     = 64 // seconds
	secondsMask = 1<<24 - 1
	leaseSlots  = 128 // more than the longest term
)

func (u usage) reads() int { return int(u & maxReads) }

func (u usage) withReads(reads int) usage { return u&^maxReads | usage(min(reads, maxReads)) }

// rank is the logarithm of the item's uses, of which its write is the first.
func (u usage) rank() int { return min(bits.Len(uint(u.reads()+1)), ranks) - 1 }

// left returns the seconds for which the item is still leased.
func (u usage) left(second int64) int64 {
	if left := (int64(u>>8) - second) & secondsMask; u>>8 != 0 && left <= maxTerm+1 {
		return left
	}
	return 0
}

// leases keeps the memory of dead items until the promises about it have run out.
type leases struct {
	arena    *arena
	second   int64                      // now
	swept    int64                      // the lists of this second and earlier ones are empty
	wheel    [leaseSlots]layout.Pointer // dead items by the second in which their lease ends
	bytes    int64                      // in the wheel
	breaches uint64
}

func (l *leases) setTime(now clock.Instant) {
	l.second = max(l.second, int64(time.Duration(now)/time.Second))
	if l.bytes == 0 {
		l.swept = l.second
	}
}

// grant counts reads, and leases the item for 1 s and a step for each rank. The step falls from 9 s to 1 s
// as the memory fills, so the terms are 1 to 64 s in an empty store and 1 to 8 s in a full one.
func (l *leases) grant(u usage, reads int, fill float64) (_ usage, term uint8) {
	const longestStep = (maxTerm - 1) / (ranks - 1)
	term = uint8(1.5 + float64(u.rank())*(longestStep-(longestStep-1)*min(fill, 1)))
	end := l.second + max(int64(term)+1, u.left(l.second)) // the present second has partly gone
	return usage(end << 8).withReads(u.reads() + reads), term
}

// retire frees a dead item, now or when its lease ends.
func (l *leases) retire(p layout.Pointer, u usage) {
	left := u.left(l.second)
	if left == 0 {
		l.arena.give(p)
		return
	}
	// After a long pause, a list may hold overdue items too. They wait a turn.
	item := l.arena.item(p)
	list := &l.wheel[(l.second+left)%leaseSlots]
	item.SetUsage(uint32(u))
	item.SetNext(*list)
	*list = p
	l.bytes += int64(len(item))
}

func (l *leases) freeFirst(list *layout.Pointer) {
	p := *list
	item := l.arena.item(p)
	*list = item.Next()
	l.bytes -= int64(len(item))
	if usage(item.Usage()).left(l.second) > 0 {
		l.breaches++
	}
	l.arena.give(p)
}

// sweep frees up to budget items whose leases have ended, and reports whether more are due.
func (l *leases) sweep(budget int) bool {
	// Lists up to a longest term ahead of now are in use again, whatever else they hold.
	l.swept = max(l.swept, l.second+maxTerm+1-leaseSlots)
	for ; l.swept < l.second; l.swept++ {
		for list := &l.wheel[(l.swept+1)%leaseSlots]; *list != 0; budget-- {
			if budget == 0 {
				return true
			}
			l.freeFirst(list)
		}
	}
	return false
}

// breakOne frees the dead item whose lease ends soonest; there must be one. No reader is misled: it finds
// that the item does not check, and asks.
func (l *leases) breakOne() {
	second := l.swept + 1
	for l.wheel[second%leaseSlots] == 0 {
		second++
	}
	l.freeFirst(&l.wheel[second%leaseSlots])
}
