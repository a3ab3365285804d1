package shard

import (
	"math/bits"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
)

// usage is the owner's notes in an item.
//
//	| second in which its lease ends, modulo 2^24; 0 for none | reads seen |
//	32                                                        8            0
type usage uint32

const (
	maxReads    = 255
	maxTerm     = 64 // seconds
	secondsMask = 1<<24 - 1
	wheelSlots  = 128 // more than the longest term
)

func (u usage) reads() int { return int(u & maxReads) }

func (u usage) withReads(reads int) usage { return u&^maxReads | usage(min(reads, maxReads)) }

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
	wheel    [wheelSlots]layout.Pointer // dead items by the second in which their lease ends
	bytes    int64                      // in the wheel
	breaches uint64
}

func (l *leases) setTime(now clock.Instant) {
	l.second = max(l.second, int64(time.Duration(now)/time.Second))
	if l.bytes == 0 {
		l.swept = l.second
	}
}

// grant counts a read, and leases the item for 1 to 64 s: twice as long each time that its reads double.
func (l *leases) grant(item layout.Item) (term uint8) {
	u := usage(item.Usage())
	u = u.withReads(u.reads() + 1)
	term = uint8(min(1<<(bits.Len(uint(u.reads()))-1), maxTerm))
	end := l.second + max(int64(term)+1, u.left(l.second)) // the present second has partly gone
	item.SetUsage(uint32(end)<<8 | uint32(u.reads()))
	return term
}

// retire frees a dead item, now or when its lease ends.
func (l *leases) retire(p layout.Pointer) {
	item := l.arena.item(p)
	left := usage(item.Usage()).left(l.second)
	if left == 0 {
		l.arena.give(p)
		return
	}
	// After a long pause, a list may hold overdue items too. They wait a turn.
	list := &l.wheel[(l.second+left)%wheelSlots]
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
	l.swept = max(l.swept, l.second+maxTerm+1-wheelSlots)
	for ; l.swept < l.second; l.swept++ {
		for list := &l.wheel[(l.swept+1)%wheelSlots]; *list != 0; budget-- {
			if budget == 0 {
				return true
			}
			l.freeFirst(list)
		}
	}
	return false
}

// shrinkTo breaks the promises that end soonest, until no more than keep bytes wait. No reader is misled:
// it finds that the item does not check, and asks.
func (l *leases) shrinkTo(keep int64) {
	for second := l.swept + 1; l.bytes > max(keep, 0); {
		if list := &l.wheel[second%wheelSlots]; *list != 0 {
			l.freeFirst(list)
		} else {
			second++
		}
	}
}
