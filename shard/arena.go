package shard

import (
	"errors"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// Segments grow with the data, because RDMA pins a whole segment once a client reads from it.
	minSegmentPages = 16
	maxSegmentPages = 1024
	// Memory goes back a segment at a time, so a segment is at most this fraction of the limit.
	segmentsPerLimit = 16

	pagesPerHugePage = mem.HugePage / pageSize
	// largeArenaPages is the size from which a huge page that stays half empty does not matter.
	largeArenaPages = 16 * pagesPerHugePage
)

// arena hands out chunks, for items and for overflow buckets. Segments are cut into pages, a slab is a run of pages
// with chunks of one class, and a slab that empties gives its pages back for any class.
type arena struct {
	regions      *regions
	segments     []*segment // by number; nil where a segment has been retired
	segmentPages int        // the most pages that a new segment may have
	loading      bool       // see Store.BeginLoad

	// These counts leave out the segments that are draining.
	classes [classCount]classSlabs
	pages   int
	touched int // pages that have ever been in a slab, which the system backs
	needed  int // pages that the chunks would take if they were packed

	draining int // touched pages of the segments that are draining
}

// reset closes all segments.
func (a *arena) reset() {
	for _, seg := range a.segments {
		if seg != nil {
			seg.region.Close()
		}
	}
	*a = arena{regions: a.regions, segmentPages: a.segmentPages}
}

func (a *arena) sizeSegmentsFor(limit uint64) {
	a.segmentPages = int(min(limit/segmentsPerLimit/pageSize, maxSegmentPages))
}

// keepsClasses reports whether a slab that empties keeps its class until its segment is drained. Direct SET needs this,
// so that the place of a guardian never holds anything else.
func (a *arena) keepsClasses() bool { return a.regions.writers != nil }

// regionKeys returns the key of each segment by its number, with 0 for a segment that has been retired.
func (a *arena) regionKeys() []verbs.Key {
	keys := make([]verbs.Key, len(a.segments))
	for number, seg := range a.segments {
		if seg != nil {
			keys[number] = seg.region.Key()
		}
	}
	return keys
}

func (a *arena) segmentOf(p layout.Pointer) *segment { return a.segments[p.Segment()] }

func (a *arena) chunk(p layout.Pointer) []byte {
	start := p.Offset()
	return a.segments[p.Segment()].memory[start : start+p.Class().Size()]
}

func (a *arena) item(p layout.Pointer) layout.Item { return a.chunk(p) }

func (a *arena) resident() int64 { return int64(a.touched+a.draining) * pageSize }

// hasRoom reports whether a chunk of the class can be had without a new slab.
func (a *arena) hasRoom(class layout.Class) bool { return a.classes[class].withRoom != nil }

// freshBytesFor returns how many more bytes the system would have to back for one more chunk of the class.
func (a *arena) freshBytesFor(class layout.Class) int64 {
	if a.hasRoom(class) {
		return 0
	}
	pages := slabShapes[class].pages
	if number, first, found := a.findRun(pages); found {
		pages = a.segments[number].freshPages(first, pages)
	}
	return int64(pages) * pageSize
}

// allocate hands out a chunk, whose bytes are whatever was there before.
func (a *arena) allocate(class layout.Class) (layout.Pointer, error) {
	if !a.hasRoom(class) {
		if err := a.addSlab(class); err != nil {
			return 0, err
		}
	}
	s := a.classes[class].withRoom
	if invariant.Enabled {
		invariant.Check(!a.segments[s.segment].draining, "a draining segment hands out nothing")
	}
	p := s.freeList
	if p != 0 {
		s.freeList = a.item(p).Next()
	} else {
		p = s.pointer(s.untouched)
		s.untouched++
	}
	s.used++
	if s.full() {
		a.classes[class].unlink(s)
	}
	a.count(class, +1)
	return p, nil
}

// free takes a chunk back for immediate reuse.
func (a *arena) free(p layout.Pointer) {
	seg := a.segmentOf(p)
	s := seg.owners[p.Offset()/pageSize]
	wasFull := s.full()
	a.item(p).SetNext(s.freeList)
	s.freeList = p
	s.used--

	if seg.draining {
		if s.used == 0 {
			seg.removeSlab(s)
		}
		a.maybeRetire(p.Segment())
		return
	}
	class := &a.classes[s.class]
	a.count(s.class, -1)
	if wasFull {
		class.link(s)
	}
	if s.used == 0 && !a.keepsClasses() {
		seg.removeSlab(s)
		class.unlink(s)
		class.slabs--
	}
}

// count changes how many chunks of a class are handed out, and with that how many pages are needed.
func (a *arena) count(class layout.Class, chunks int) {
	c := &a.classes[class]
	shape := &slabShapes[class]
	c.chunks += chunks
	// Mostly the count stays within the last of the packed slabs, and there is no need to divide.
	if c.chunks > c.packed*shape.capacity || c.chunks <= (c.packed-1)*shape.capacity {
		packed := divideUp(c.chunks, shape.capacity)
		a.needed += (packed - c.packed) * shape.pages
		c.packed = packed
	}
}

func (a *arena) addSlab(class layout.Class) (err error) {
	shape := &slabShapes[class]
	number, first, found := a.findRun(shape.pages)
	if !found {
		number, err = a.addSegment(shape.pages)
		if err != nil {
			return err
		}
	}
	seg := a.segments[number]
	fresh := seg.freshPages(first, shape.pages)
	if fresh > 0 && shape.capacity == 1 {
		// The slab's only chunk is about to be filled.
		seg.region.Prepare(seg.touched*pageSize, (first+shape.pages)*pageSize)
	}
	a.maybePrepareAhead(seg, fresh)
	added := seg.addSlab(class, number, first)
	a.touched += fresh
	a.classes[class].slabs++
	a.classes[class].link(added)
	return nil
}

// maybePrepareAhead asks for a huge page in advance while a large store is loaded. It does so whenever a new slab,
// which touches fresh pages, takes a segment into another huge page.
func (a *arena) maybePrepareAhead(seg *segment, fresh int) {
	end := seg.touched + fresh
	crosses := end/pagesPerHugePage != seg.touched/pagesPerHugePage
	if a.loading && a.touched >= largeArenaPages && crosses {
		from := min(end*pageSize, len(seg.memory))
		to := min(from+mem.HugePage, len(seg.memory))
		seg.region.Prepare(from, to)
	}
}

// findRun returns the segment and the first page of a free run of pages. It prefers a run that the system backs
// already.
func (a *arena) findRun(pages int) (number, first int, found bool) {
	for candidate, seg := range a.segments {
		if seg == nil || seg.draining || seg.freePages < pages {
			continue
		}
		page := seg.findRun(pages)
		if page < 0 {
			continue
		}
		if seg.freshPages(page, pages) == 0 {
			return candidate, page, true
		}
		if !found {
			number = candidate
			first = page
			found = true
		}
	}
	return number, first, found
}

// addSegment grows the arena by about half, and by a whole number of slabs of the given size.
func (a *arena) addSegment(slabPages int) (number int, err error) {
	number = slices.Index(a.segments, nil)
	if number < 0 {
		number = len(a.segments)
		if number == layout.MaxSegments {
			return 0, errors.New("a shard has used up its segments: give the keyspace more shards")
		}
		a.segments = append(a.segments, nil)
	}
	pages := max(min(a.pages/2, a.segmentPages), minSegmentPages)
	pages = max(pages/slabPages, 1) * slabPages
	region, err := a.regions.addDataSegment(pages * pageSize)
	if err != nil {
		return 0, err
	}
	a.segments[number] = newSegment(region, pages)
	a.pages += pages
	return number, nil
}
