package sim

import (
	"time"

	"github.com/hydradb/hydradb/internal/driver/lookup"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/verbs"
)

// expiryMargin is the driver's: how near to its expiry, beyond the lease, an item is left to the primary.
const expiryMargin = 10 * time.Millisecond

// window is a view into a node's memory, which no partition and no crash closes.
type window struct {
	node    *node
	layout  wire.Layout
	grant   wire.Grant
	until   clock.Instant
	horizon int64 // on the shard's clock: an item that expires later outlives the lease
}

// extend counts a grant from when its request was sent.
func (w *window) extend(sent clock.Instant, grant wire.Grant) {
	w.grant = grant
	if until := sent.Add(clock.Shrink(grant.Lease)); until > w.until {
		w.until = until
		w.horizon = grant.Clock + (grant.Lease + expiryMargin).Milliseconds()
	}
}

// covers reports whether a read that has found an item with that expiry counts.
func (w *window) covers(now clock.Instant, expiry int64) bool {
	return now < w.until && (expiry == 0 || expiry > w.horizon)
}

// lookUp answers a read as the primary would, with the expiry in Result. It returns nil for all but a hit.
func (w *window) lookUp(req *wire.Request, cached layout.Pointer) *wire.Reply {
	r := lookup.Reader{Memory: w, Seed: w.layout.Seed}
	if !r.Follow(req.Key, cached) && !r.Search(req.Key, layout.HashKey(req.Key), w.grant.Buckets) {
		return nil
	}
	value, found := r.AppendValue(nil, 0, wire.WholeValue)
	if found && req.Op == wire.OpHGet {
		value, found = layout.FindField(value, req.Value)
	}
	if !found {
		return nil
	}
	return &wire.Reply{Value: value, Version: record.Position(r.Item.Version()), Result: r.Item.Expiry(), Pointer: r.At}
}

func (w *window) read(regions []verbs.Key, dst []byte, segment, offset int) bool {
	if segment >= len(regions) || regions[segment] == 0 {
		return false
	}
	memory := w.node.regions[regions[segment]].memory
	return offset <= len(memory) && copy(dst, memory[offset:]) == len(dst)
}

func (w *window) ReadIndex(dst []byte, segment, offset int) bool {
	return w.read(w.layout.Index, dst, segment, offset)
}

func (w *window) ReadData(dst []byte, segment, offset int) bool {
	return w.read(w.layout.Data, dst, segment, offset)
}
