package segments

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

const (
	collapseInterval = time.Second
	// lastSixteenth is where that part of a huge page begins.
	lastSixteenth = mem.HugePage / 16 * 15
)

// hugePages moves the filled parts of segments to huge pages, which the kernel calls collapsing them. Asking for huge
// pages from the start would make empty memory resident, and most systems do not give them to shared memory anyway.
type hugePages struct {
	// mu guards the map, which workers change as segments come and go. The values belong to run.
	mu sync.Mutex
	// regions has the segments that are not yet collapsed in full.
	regions map[*verbs.Region]*progress
}

// progress counts a segment's bytes, from its first whole huge page on. Segments fill from the front.
type progress struct {
	filled    int
	collapsed int
}

// watchedRegion is a segment that hugePages knows.
type watchedRegion struct {
	*verbs.Region
	watcher *hugePages
}

func newHugePages() *hugePages { return &hugePages{regions: map[*verbs.Region]*progress{}} }

func (h *hugePages) watch(region *verbs.Region) watchedRegion {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(mem.WholeHugePages(region.Bytes())) > 0 {
		h.regions[region] = &progress{}
	}
	return watchedRegion{Region: region, watcher: h}
}

func (h *hugePages) forget(region *verbs.Region) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.regions, region)
}

// Prepare gives a large value huge pages from the start, which spares it a fault for each small page.
func (r watchedRegion) Prepare(from, to int) {
	if to-from < mem.HugePage {
		return
	}
	memory := r.Bytes()
	end := min(to+mem.HugePage-1, len(memory))
	pages := mem.WholeHugePages(memory[from:end])
	for at := 0; at < len(pages); at += mem.HugePage {
		pages[at] = 0 // the kernel collapses no range that is all hole
	}
	mem.Collapse(pages)
}

// Close gives the segment back.
func (r watchedRegion) Close() {
	r.watcher.forget(r.Region)
	r.Region.Close()
}

func (h *hugePages) run(ctx context.Context) {
	ticker := time.NewTicker(collapseInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			h.maybeCollapse(ctx)
		}
	}
}

// maybeCollapse acts only once the data has stopped growing, since a page that is being moved holds up its worker.
func (h *hugePages) maybeCollapse(ctx context.Context) {
	h.mu.Lock()
	regions := maps.Clone(h.regions)
	h.mu.Unlock()

	growing := false
	for region, progress := range regions {
		before := progress.filled
		progress.measure(mem.WholeHugePages(region.Bytes()))
		if progress.filled > before {
			growing = true
		}
	}
	if growing {
		return
	}
	for region, progress := range regions {
		pages := mem.WholeHugePages(region.Bytes())
		progress.collapse(ctx, pages)
		if progress.collapsed == len(pages) {
			h.forget(region)
		}
	}
}

// measure takes a huge page for filled once its last sixteenth, or any of the next huge page, is in use.
func (p *progress) measure(pages []byte) {
	for p.filled < len(pages) {
		endOfNext := min(p.filled+2*mem.HugePage, len(pages))
		if !mem.Backed(pages[p.filled+lastSixteenth : endOfNext]) {
			return
		}
		p.filled += mem.HugePage
	}
}

// collapse takes one huge page at a time, so that a node which stops need not wait for all of them.
func (p *progress) collapse(ctx context.Context, pages []byte) {
	for p.collapsed < p.filled && ctx.Err() == nil {
		mem.Collapse(pages[p.collapsed:][:mem.HugePage])
		p.collapsed += mem.HugePage
	}
}
