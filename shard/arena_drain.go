package shard

import "iter"

// The system takes back only whole segments, because a sealed memfd refuses holes. So the arena gets rid of
// free chunks and free pages alike by draining the segments that have the most of them.
const (
	wasteDivisor  = 10 // waste is put up with to this fraction of what is needed,
	minWastePages = 16 // or to so many pages
)

func (a *arena) wasteful() bool {
	return a.touched-a.needed > max(a.needed/wasteDivisor, minWastePages)
}

func (s *segment) eachSlab() iter.Seq[*slab] {
	return func(yield func(*slab) bool) {
		for page, owner := range s.owners {
			if owner != nil && owner.page == page && !yield(owner) {
				return
			}
		}
	}
}

// worthDraining reports whether a segment wastes no less than the average, as one always does. Free chunks
// count only if their class could do with a slab less, so that each drain gains something.
func (a *arena) worthDraining(number int) bool {
	home := a.segments[number]
	if home == nil || home.draining {
		return false
	}
	waste := float64(home.freePages - (len(home.owners) - home.touched))
	for s := range home.eachSlab() {
		if use, shape := &a.classes[s.class], &slabShapes[s.class]; use.slabs > use.packed {
			waste += float64(shape.pages*(shape.capacity-s.used)) / float64(shape.capacity)
		}
	}
	const rounding = 0.999
	return waste*float64(a.touched) >= rounding*float64((a.touched-a.needed)*home.touched)
}

// drain takes a segment out of use. Its chunks have yet to be moved or freed.
func (a *arena) drain(number int) {
	home := a.segments[number]
	for s := range home.eachSlab() {
		if s.used < slabShapes[s.class].capacity {
			a.unlink(s)
		}
		a.classes[s.class].slabs--
		a.count(s.class, -s.used)
		if s.used == 0 {
			home.release(s)
		}
	}
	home.draining = true
	a.pages, a.touched, a.draining = a.pages-len(home.owners), a.touched-home.touched, a.draining+home.touched
	a.maybeRetire(number)
}

func (a *arena) maybeRetire(number int) {
	if home := a.segments[number]; home.freePages == len(home.owners) {
		a.segments[number] = nil
		a.draining -= home.touched
		a.regions.retire(home.region, int64(home.touched)*pageSize)
	}
}
