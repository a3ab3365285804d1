package shard

// The system takes back only whole segments, because a sealed memfd refuses holes. So the arena gets rid of
// free chunks and free pages alike by draining the segments that have the most of them.

// Waste is what the system backs beyond the pages that the chunks need. The larger of these two amounts is tolerated.
const (
	wasteDivisor  = 10 // a fraction of the pages that are needed
	minWastePages = 16
)

func (a *arena) wastedPages() int { return a.touched - a.needed }

func (a *arena) wasteful() bool { return a.wastedPages() > max(a.needed/wasteDivisor, minWastePages) }

// worthDraining reports whether a segment wastes no less than the average, which some segment always does. Free chunks
// count only if their class could do with one slab less, so that each drain gains something.
func (a *arena) worthDraining(number int) bool {
	seg := a.segments[number]
	if seg == nil || seg.draining {
		return false
	}
	untouched := seg.pages() - seg.touched
	waste := float64(seg.freePages - untouched)
	for s := range seg.eachSlab() {
		class := &a.classes[s.class]
		shape := &slabShapes[s.class]
		if class.slabs > class.packed {
			freeChunks := shape.capacity - s.used
			waste += float64(shape.pages*freeChunks) / float64(shape.capacity)
		}
	}
	// This compares waste/seg.touched with wastedPages/a.touched, and allows for errors of rounding.
	const rounding = 0.999
	return waste*float64(a.touched) >= rounding*float64(a.wastedPages()*seg.touched)
}

// drain takes a segment out of use. Its chunks have yet to be moved or freed.
func (a *arena) drain(number int) {
	seg := a.segments[number]
	for s := range seg.eachSlab() {
		class := &a.classes[s.class]
		if !s.full() {
			class.unlink(s)
		}
		class.slabs--
		a.count(s.class, -s.used)
		if s.used == 0 {
			seg.removeSlab(s)
		}
	}
	seg.draining = true
	a.pages -= seg.pages()
	a.touched -= seg.touched
	a.draining += seg.touched
	a.maybeRetire(number)
}

// maybeRetire gives up a draining segment if it is empty.
func (a *arena) maybeRetire(number int) {
	seg := a.segments[number]
	if seg.freePages != seg.pages() {
		return
	}
	a.segments[number] = nil
	a.draining -= seg.touched
	a.regions.retire(seg.region, int64(seg.touched)*pageSize)
}
