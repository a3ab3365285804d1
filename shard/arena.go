package shard

import (
	"errors"

	"github.com/hydradb/hydradb/internal/layout"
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
	allocate Allocator
	segments []*segment
	pages    int
	open     [256]*slab // by class: a list of the slabs that have room
}

type segment struct {
	region    Region
	memory    []byte
	owners    []*slab // by page; nil where it is free
	slabs     []slab  // by first page, so that a new slab allocates nothing
	freePages int
}

type slab struct {
	segment, page, pages int
	capacity, used       int
	untouched            int // chunks from this one on have never been handed out
	free                 layout.Pointer
	previous, next       *slab
}

// slabPages returns the shortest run of pages that wastes at most a sixteenth.
func slabPages(chunk int) int {
	pages := (chunk + pageSize - 1) / pageSize
	for pages*pageSize%chunk*16 > pages*pageSize {
		pages++
	}
	return pages
}

func (a *arena) chunk(p layout.Pointer) []byte {
	return a.segments[p.Segment()].memory[p.Offset():][:p.Class().Size()]
}

func (a *arena) item(p layout.Pointer) layout.Item { return a.chunk(p) }

func (a *arena) take(class layout.Class) (layout.Pointer, error) {
	if a.open[class] == nil {
		if err := a.addSlab(class); err != nil {
			return 0, err
		}
	}
	s := a.open[class]
	p := s.free
	if p != 0 {
		s.free = a.item(p).Next()
	} else {
		p = layout.NewPointer(class, s.segment, s.page*pageSize+s.untouched*class.Size())
		s.untouched++
	}
	if s.used++; s.used == s.capacity {
		a.unlink(class, s)
	}
	return p, nil
}

func (a *arena) give(p layout.Pointer) {
	home, class := a.segments[p.Segment()], p.Class()
	s := home.owners[p.Offset()/pageSize]
	if s.used == s.capacity {
		a.link(class, s)
	}
	a.item(p).SetNext(s.free)
	s.free = p
	if s.used--; s.used == 0 {
		a.unlink(class, s)
		clear(home.owners[s.page:][:s.pages])
		home.freePages += s.pages
	}
}

func (a *arena) link(class layout.Class, s *slab) {
	s.previous, s.next = nil, a.open[class]
	if s.next != nil {
		s.next.previous = s
	}
	a.open[class] = s
}

func (a *arena) unlink(class layout.Class, s *slab) {
	if s.next != nil {
		s.next.previous = s.previous
	}
	if s.previous != nil {
		s.previous.next = s.next
	} else {
		a.open[class] = s.next
	}
}

func (a *arena) addSlab(class layout.Class) error {
	pages := slabPages(class.Size())
	number, page := a.findRun(pages)
	if number == len(a.segments) {
		if err := a.addSegment(pages); err != nil {
			return err
		}
	}
	home := a.segments[number]
	s := &home.slabs[page]
	*s = slab{segment: number, page: page, pages: pages, capacity: pages * pageSize / class.Size()}
	for i := range pages {
		home.owners[page+i] = s
	}
	home.freePages -= pages
	a.link(class, s)
	return nil
}

// findRun returns the first free run of pages, or else the start of the segment that would be added next.
func (a *arena) findRun(pages int) (number, page int) {
	for number, home := range a.segments {
		if home.freePages < pages {
			continue
		}
		run := 0
		for page, owner := range home.owners {
			if run++; owner != nil {
				run = 0
			} else if run == pages {
				return number, page + 1 - pages
			}
		}
	}
	return len(a.segments), 0
}

func (a *arena) addSegment(slabPages int) error {
	if len(a.segments) == layout.MaxSegments {
		return errors.New("a shard has used up its segments: give the keyspace more shards")
	}
	pages := min(max(a.pages/2, minSegmentPages), maxSegmentPages)
	pages = max(pages/slabPages, 1) * slabPages
	region, err := a.allocate(pages * pageSize)
	if err != nil {
		return err
	}
	a.segments = append(a.segments, &segment{
		region: region, memory: region.Bytes(), owners: make([]*slab, pages), slabs: make([]slab, pages), freePages: pages,
	})
	a.pages += pages
	return nil
}
