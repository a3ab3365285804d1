package shard

import (
	"iter"

	"github.com/hydradb/hydradb/internal/format/layout"
)

const (
	// pageSize is the unit in which segments are given to slabs. It is not the system's page size.
	pageSize = 64 << 10
	// classCount is how many numbers a layout.Class can have.
	classCount = 256
	// slabWasteDivisor bounds the bytes at the end of a slab that are too few for a chunk, as a fraction of the slab.
	slabWasteDivisor = 16
)

// slab is a run of pages that is cut into chunks of one class.
type slab struct {
	class   layout.Class
	segment int // the number of its segment
	page    int // its first page in that segment

	used      int            // how many chunks are handed out
	untouched int            // the chunks from this one on have never been handed out
	freeList  layout.Pointer // the chunks that have come back, linked through their own bytes

	previous, next *slab // its neighbours among the slabs of its class that have room
}

func (s *slab) pointer(chunk int) layout.Pointer {
	return layout.NewPointer(s.class, s.segment, s.page*pageSize+chunk*s.class.Size())
}

func (s *slab) full() bool { return s.used == slabShapes[s.class].capacity }

// slabShape is the size of the slabs of a class: the shortest run of pages that wastes little enough.
type slabShape struct {
	pages    int
	capacity int   // in chunks
	share    int64 // the slab's bytes, divided among its chunks
}

var slabShapes = func() (shapes [classCount]slabShape) {
	for class := range shapes {
		chunkSize := layout.Class(class).Size()
		if chunkSize == 0 {
			continue
		}
		size := divideUp(chunkSize, pageSize) * pageSize
		for size%chunkSize*slabWasteDivisor > size {
			size += pageSize
		}
		capacity := size / chunkSize
		shapes[class] = slabShape{pages: size / pageSize, capacity: capacity, share: int64(size / capacity)}
	}
	return shapes
}()

func divideUp(a, b int) int { return (a + b - 1) / b }

// classSlabs is what the arena knows about the slabs of one class, outside the segments that are draining.
type classSlabs struct {
	withRoom *slab // the first of a list
	slabs    int
	chunks   int // how many are handed out
	packed   int // how many slabs those chunks would take if they were packed
}

// link adds a slab to the list of those that have room.
func (c *classSlabs) link(s *slab) {
	s.previous = nil
	s.next = c.withRoom
	if s.next != nil {
		s.next.previous = s
	}
	c.withRoom = s
}

func (c *classSlabs) unlink(s *slab) {
	if s.next != nil {
		s.next.previous = s.previous
	}
	if s.previous != nil {
		s.previous.next = s.next
	} else {
		c.withRoom = s.next
	}
	s.previous = nil
	s.next = nil
}

// segment is a region that is cut into pages.
type segment struct {
	region    Region
	memory    []byte
	owners    []*slab // the slab that each page is in, or nil if the page is free
	slabs     []slab  // indexed by a slab's first page, so that a new slab allocates nothing
	freePages int
	touched   int  // the pages from this one on have never been in a slab, so the system does not back them
	draining  bool // it hands out nothing, and is retired once it is empty
}

func newSegment(region Region, pages int) *segment {
	return &segment{
		region:    region,
		memory:    region.Bytes(),
		owners:    make([]*slab, pages),
		slabs:     make([]slab, pages),
		freePages: pages,
	}
}

func (s *segment) pages() int { return len(s.owners) }

// findRun returns the first page of the first free run of that length, or -1.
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

// freshPages returns how many pages of a run the system does not back yet.
func (s *segment) freshPages(first, pages int) int { return max(first+pages-s.touched, 0) }

// addSlab makes a slab of a free run of pages. The segment's own number goes into the slab's pointers.
func (s *segment) addSlab(class layout.Class, number, first int) *slab {
	pages := slabShapes[class].pages
	added := &s.slabs[first]
	*added = slab{class: class, segment: number, page: first}
	for i := range pages {
		s.owners[first+i] = added
	}
	s.freePages -= pages
	s.touched = max(s.touched, first+pages)
	return added
}

// removeSlab frees the pages of an empty slab.
func (s *segment) removeSlab(empty *slab) {
	pages := slabShapes[empty.class].pages
	clear(s.owners[empty.page:][:pages])
	s.freePages += pages
}

func (s *segment) eachSlab() iter.Seq[*slab] {
	return func(yield func(*slab) bool) {
		for page, owner := range s.owners {
			if owner == nil || owner.page != page {
				continue
			}
			if !yield(owner) {
				return
			}
		}
	}
}
