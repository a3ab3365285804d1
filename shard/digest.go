package shard

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// One step of a digest looks at so many buckets, or hashes so many bytes.
	digestBuckets = 256
	digestBytes   = 1 << 20
	// digestPause leaves most of a busy worker's time to its requests.
	digestPause = 200 * time.Microsecond
)

// digests are the walks that a store has been given. Mostly there are none, and then a write pays nothing for them.
type digests struct {
	walks    []*digest.Walk
	nextStep clock.Instant
}

// Digest has the store carry out a walk: it begins when its marker is applied, and goes on in [Store.Upkeep]. The store
// stops the walk if it is reset, or meets an item that clients may overwrite. Else the caller must, in the end.
func (s *Store) Digest(walk *digest.Walk) { s.digests.walks = append(s.digests.walks, walk) }

func (d *digests) stop() {
	for _, walk := range d.walks {
		walk.Stop()
	}
}

// correctDigests adds an item that is about to go, or for the sign -1 takes out one that has come.
func (s *Store) correctDigests(item layout.Item, hash uint64, sign int64) {
	for _, walk := range s.digests.walks {
		s.countIfAhead(walk, item, hash, sign)
	}
}

func (s *Store) countIfAhead(walk *digest.Walk, item layout.Item, hash uint64, sign int64) {
	switch {
	case !walk.Ahead(hash):
	case s.direct == nil:
		walk.Count(item, hash, sign)
	case !s.holds(hash):
		// An item of a split's other half gets no guardian under direct SET, and so has no version.
	case item.Guardian().State() == layout.Live:
		walk.Count(item, hash, sign)
	default:
		// It changes without a record, so there is no position for which a digest could stand.
		walk.Stop()
	}
}

// advanceDigests does a bounded piece of the oldest walk that is under way, and returns when to call it again.
func (s *Store) advanceDigests(now clock.Instant) clock.Instant {
	d := &s.digests
	d.walks = slices.DeleteFunc(d.walks, func(walk *digest.Walk) bool { return walk.Stage == digest.Stopped })
	i := slices.IndexFunc(d.walks, func(walk *digest.Walk) bool { return walk.Stage == digest.Walking })
	if i < 0 {
		return clock.Never
	}
	if now >= d.nextStep {
		s.stepDigest(d.walks[i])
		d.nextStep = now.Add(digestPause)
	}
	return d.nextStep
}

func (s *Store) stepDigest(walk *digest.Walk) {
	hashed := 0
	visit := func(_ layout.Pointer, item layout.Item) {
		s.countIfAhead(walk, item, layout.HashKey(item.Key()), 1)
		hashed += len(item)
	}
	for buckets := 0; buckets < digestBuckets && hashed < digestBytes && walk.Stage == digest.Walking; buckets++ {
		walk.Advance(s.index.walk(walk.Cursor, visit))
	}
}
