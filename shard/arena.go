package shard

import (
	"errors"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
)

const (
	pageSize = 64 << 10
	// Segments grow with the data, because RDMA pins a whole segment once a client reads from it.
	minSegmentPages = 16
	maxSegmentPages = 1024
)

// arena hands out chunks. Segments are cut into pages, a slab is a run of pages with chunks of one class,
// and a slab that empties gives its pages back for any class.
type arena struct {
	regions      *regions
	allocate     Allocator
	keepsClasses bool       // a slab that empties stays, until its segment is drained
	loading      bool       // see Store.BeginLoad
	segments     []*segment // nil where one has been retired
	segmentPages int        // the most for a new one

	// These leave out the segments that are draining.
	classes [256]classUse
	pages   int
	touched int // pages that have ever been in a slab, which the system backs
	needed  int // pages that the chunks would take if they were packed

	draining int // touched pages of the others
}

type classUse struct {
	open          *slab // a list of the slabs that have room
	slabs, chunks int
	packed        int // the slabs that would do
}

type segment struct {
	region    Region
	memory    []byte
	owners    []*slab // by page; nil where it is free
	slabs     []slab  // by first page, so that a new slab allocates nothing
	freePages int
	touched   int  // the pages from this one on have never been in a slab
	draining  bool // it hands out nothing, and is retired once it is empty
}

type slab struct {
	class          layout.Class
	segment, page  int
	used           int
	untouched      int // chunks from this one on have never been handed out
	free           layout.Pointer
	previous, next *slab
}

// slabShape is the shortest run of pages in which a class wastes at most a sixteenth.
type slabShape struct {
	pages, capacity int
	share           int64 // of one chunk in those pages
}

var slabShapes = func() (shapes [256]slabShape) {
	for class := range shapes {
		chunk := layout.Class(class).Size()
		if chunk == 0 {
			continue
		}
		pages := divideUp(chunk, pageSize)
		for pages*pageSize%chunk*16 > pages*pageSize {
			pages++
		}
		capacity := pages * pageSize / chunk
		shapes[class] = slabShape{pages: pages, capacity: capacity, share: int64(pages * pageSize / capacity)}
	}
	return shapes
}()

func divideUp(a, b int) int { return (a + b - 1) / b }

func (s *slab) pointer(chunk int) layout.Pointer {
	return layout.NewPointer(s.class, s.segment, s.page*pageSize+chunk*s.class.Size())
}

func (a *arena) chunk(p layout.Pointer) []byte {
	return a.segments[p.Segment()].memory[p.Offset():][:p.Class().Size()]
}

func (a *arena) item(p layout.Pointer) layout.Item { return a.chunk(p) }

func (a *arena) resident() int64 { return int64(a.touched+a.draining) * pageSize }

func (a *arena) hasRoom(class layout.Class) bool { return a.classes[class].open != nil }

// growth returns the bytes that the system would have to back for a new slab of the class.
func (a *arena) growth(class layout.Class) int64 {
	pages := slabShapes[class].pages
	if number, page, ok := a.findRun(pages); ok {
		pages = max(page+pages-a.segments[number].touched, 0)
	}
	return int64(pages) * pageSize
}

func (a *arena) take(class layout.Class) (layout.Pointer, error) {
	if !a.hasRoom(class) {
		if err := a.addSlab(class); err != nil {
			return 0, err
		}
	}
	s := a.classes[class].open
	p := s.free
	if p != 0 {
		s.free = a.item(p).Next()
	} else {
		p = s.pointer(s.untouched)
		s.untouched++
	}
	s.used++
	if s.used == slabShapes[class].capacity {
		a.unlink(s)
	}
	a.count(class, 1)
	return p, nil
}

func (a *arena) give(p layout.Pointer) {
	home := a.segments[p.Segment()]
	shape := &slabShapes[p.Class()]
	s := home.owners[p.Offset()/pageSize]
	a.item(p).SetNext(s.free)
	s.free = p
	s.used--
	emptied := s.used == 0 && (home.draining || !a.keepsClasses)
	if emptied {
		home.release(s)
	}
	if home.draining {
		a.maybeRetire(p.Segment())
		return
	}
	a.count(s.class, -1)
	if s.used+1 == shape.capacity {
		a.link(s)
	}
	if emptied {
		a.unlink(s)
		a.classes[s.class].slabs--
	}
}

func (s *segment) release(empty *slab) {
	pages := slabShapes[empty.class].pages
	clear(s.owners[empty.page:][:pages])
	s.freePages += pages
}

func (a *arena) count(class layout.Class, chunks int) {
	use := &a.classes[class]
	shape := &slabShapes[class]
	// Mostly there is room in the last of the packed slabs, and no need to divide.
	use.chunks += chunks
	if use.chunks > use.packed*shape.capacity || use.chunks <= (use.packed-1)*shape.capacity {
		packed := divideUp(use.chunks, shape.capacity)
		a.needed = a.needed + (packed-use.packed)*shape.pages
		use.packed = packed
	}
}

func (a *arena) link(s *slab) {
	open := &a.classes[s.class].open
	s.previous = nil
	s.next = *open
	if s.next != nil {
		s.next.previous = s
	}
	*open = s
}

func (a *arena) unlink(s *slab) {
	if s.next != nil {
		s.next.previous = s.previous
	}
	if s.previous != nil {
		s.previous.next = s.next
	} else {
		a.classes[s.class].open = s.next
	}
	s.previous = nil
	s.next = nil
}

func (a *arena) addSlab(class layout.Class) (err error) {
	pages := slabShapes[class].pages
	number, page, ok := a.findRun(pages)
	if !ok {
		number, err = a.addSegment(pages)
		if err != nil {
			return err
		}
	}
	home := a.segments[number]
	s := &home.slabs[page]
	*s = slab{class: class, segment: number, page: page}
	for i := range pages {
		home.owners[page+i] = s
	}
	fresh := max(page+pages-home.touched, 0)
	if fresh > 0 && slabShapes[class].capacity == 1 {
		home.region.Prepare(home.touched*pageSize, (page+pages)*pageSize)
	}
	a.prepareAhead(home, fresh)
	home.freePages, home.touched, a.touched = home.freePages-pages, home.touched+fresh, a.touched+fresh
	a.classes[class].slabs++
	a.link(s)
	return nil
}

// findRun returns the first free run of pages that the system backs already, or else the first of all.
func (a *arena) findRun(pages int) (number, page int, ok bool) {
	for n, home := range a.segments {
		if home == nil || home.draining || home.freePages < pages {
			continue
		}
		switch first := home.findRun(pages); {
		case first >= 0 && first+pages <= home.touched:
			return n, first, true
		case first >= 0 && !ok:
			number = n
			page = first
			ok = true
		}
	}
	return number, page, ok
}

func (s *segment) findRun(pages int) (first int) {
	run := 0
	for page, owner := range s.owners {
		run++
		if owner != nil {
			run = 0
		} else if run == pages {
			return page + 1 - pages
		}
	}
	return -1
}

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
	region, err := a.regions.add(a.allocate, pages*pageSize)
	if err != nil {
		return 0, err
	}
	a.segments[number] = &segment{
		region: region, memory: region.Bytes(), owners: make([]*slab, pages), slabs: make([]slab, pages), freePages: pages,
	}
	a.pages += pages
	return number, nil
}
