//go:build ignore

package node

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

const collapseInterval = time.Second

// hugePages moves the filled parts of segments to huge pages. Asking for those from the start would make
// empty memory resident, and most systems do not give them to shared memory anyway.
type hugePages struct {
	mu      sync.Mutex
	regions map[*verbs.Region]*filling
}

// filling counts a segment's bytes, from its first huge page on. Segments fill from the front.
type filling struct{ filled, collapsed int }

// watchedRegion is a segment that hugePages knows.
type watchedRegion struct {
	*verbs.Region
	watcher *hugePages
}

func (h *hugePages) watch(region *verbs.Region) watchedRegion {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(mem.WholeHugePages(region.Bytes())) > 0 {
		h.regions[region] = &filling{}
	}
	return watchedRegion{region, h}
}

func (h *hugePages) forget(region *verbs.Region) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.regions, region)
}

// Prepare gives a large value huge pages from the start, which spares it a fault for each small one.
func (r watchedRegion) Prepare(from, to int) {
	if memory := r.Bytes(); to-from >= mem.HugePage {
		pages := mem.WholeHugePages(memory[from:min(to+mem.HugePage-1, len(memory))])
		for at := 0; at < len(pages); at += mem.HugePage {
			pages[at] = 0 // the kernel collapses no range that is all hole
		}
		mem.Collapse(pages)
	}
}

func (r watchedRegion) Close() {
	r.watcher.forget(r.Region)
	r.Region.Close()
}

// run acts only once the data has stopped growing, since a page that is being moved holds up its worker.
func (h *hugePages) run(ctx context.Context) {
	for ticker := time.NewTicker(collapseInterval); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		h.mu.Lock()
		regions := maps.Clone(h.regions)
		h.mu.Unlock()
		growing := false
		for region, f := range regions {
			growing = f.advance(mem.WholeHugePages(region.Bytes())) || growing
		}
		for region, f := range regions {
			pages := mem.WholeHugePages(region.Bytes())
			for ; !growing && f.collapsed < f.filled && ctx.Err() == nil; f.collapsed += mem.HugePage {
				mem.Collapse(pages[f.collapsed:][:mem.HugePage])
			}
			if f.collapsed == len(pages) {
				h.forget(region)
			}
		}
	}
}

// advance takes a huge page for filled once its last sixteenth, or any of the next, is in use.
func (f *filling) advance(pages []byte) (grown bool) {
	for f.filled < len(pages) && mem.Backed(pages[f.filled+mem.HugePage/16*15:min(f.filled+2*mem.HugePage, len(pages))]) {
		f.filled = f.filled + mem.HugePage
		grown = true
	}
	return grown
}
