package shard

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// One step of a digest ends when it has looked at this many buckets, or has hashed this many bytes.
	digestBuckets = 256
	digestBytes   = 1 << 20
	// digestPause leaves most of a busy worker's time to its requests.
	digestPause = 200 * time.Microsecond
)

// digests carries out the walks that a store has been given, and corrects them for the changes that are made meanwhile,
// as [digest.Walk] describes. Mostly there are no walks, and then a write pays nothing for them.
type digests struct {
	index     *index
	keys      *keyRange
	directSet bool // clients may overwrite the items

	walks    []*digest.Walk
	nextStep clock.Instant
}

func (d *digests) add(walk *digest.Walk) { d.walks = append(d.walks, walk) }

func (d *digests) stopAll() {
	for _, walk := range d.walks {
		walk.Stop()
	}
}

// noteApplied begins the walks whose marker the record is.
func (d *digests) noteApplied(r *record.Record) {
	for _, walk := range d.walks {
		walk.Noted(r)
	}
}

// itemRemoved counts an item that is about to go, for the walks that will now not find it.
func (d *digests) itemRemoved(item layout.Item, hash uint64) {
	for _, walk := range d.walks {
		d.countIfAhead(walk, item, hash, +1)
	}
}

// itemAdded takes a new item out in advance, for the walks that will find it although it came after their marker.
func (d *digests) itemAdded(item layout.Item, hash uint64) {
	for _, walk := range d.walks {
		d.countIfAhead(walk, item, hash, -1)
	}
}

func (d *digests) countIfAhead(walk *digest.Walk, item layout.Item, hash uint64, sign int64) {
	if !walk.Ahead(hash) {
		return
	}
	switch {
	case !d.directSet:
		walk.Count(item, hash, sign)
	case !d.keys.holds(hash):
		// An item of a split's other half gets no guardian under direct SET, and so has no version.
	case item.Guardian().State() == layout.Live:
		walk.Count(item, hash, sign)
	default:
		// The item may change without a record, so there is no position for which a digest could stand.
		walk.Stop()
	}
}

// step does a bounded piece of the oldest walk that is under way, and returns when to call it again.
func (d *digests) step(now clock.Instant) clock.Instant {
	if len(d.walks) == 0 {
		return clock.Never
	}
	d.walks = slices.DeleteFunc(d.walks, func(walk *digest.Walk) bool { return walk.Stage == digest.Stopped })
	oldest := slices.IndexFunc(d.walks, func(walk *digest.Walk) bool { return walk.Stage == digest.Walking })
	if oldest < 0 {
		return clock.Never
	}
	if now >= d.nextStep {
		d.advance(d.walks[oldest])
		d.nextStep = now.Add(digestPause)
	}
	return d.nextStep
}

func (d *digests) advance(walk *digest.Walk) {
	hashed := 0
	count := func(_ layout.Pointer, item layout.Item) {
		d.countIfAhead(walk, item, layout.HashKey(item.Key()), +1)
		hashed += len(item)
	}
	for i := 0; i < digestBuckets && hashed < digestBytes && walk.Stage == digest.Walking; i++ {
		next := d.index.walk(walk.Cursor, count)
		walk.Advance(next)
	}
}
