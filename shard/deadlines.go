package shard

import (
	"math"
	"slices"

	"github.com/hydradb/hydradb/internal/format/digest"
)

const (
	zoneShift     = 20 // the cursors of one zone differ only in this many low bits
	zoneCount     = 1 << (32 - zoneShift)
	zonesPerGroup = 64

	noDeadline = math.MaxInt64
	// unknownDeadline has always passed, so its zone gets swept.
	unknownDeadline = 1
)

// deadlines tells where expired items may be. It cuts the walk of the index into zones, and keeps for each a time
// before which none of its items expires. An item lowers that bound when it comes, and only a sweep of the zone raises
// it.
//
// A heap or a wheel would be exact, but would cost memory for each item and time for each delete. This costs 33 KiB.
type deadlines struct {
	zones    [zoneCount]int64                 // the bound of each zone, on the shard's clock
	groups   [zoneCount / zonesPerGroup]int64 // the least bound in each group of zones
	earliest int64                            // the least bound of all
}

func newDeadlines() *deadlines {
	d := &deadlines{}
	d.setAll(noDeadline)
	return d
}

func zoneOf(hash uint64) int { return int(digest.Place(hash) >> zoneShift) }

func (d *deadlines) setAll(bound int64) {
	for zone := range d.zones {
		d.zones[zone] = bound
		d.groups[zone/zonesPerGroup] = bound
	}
	d.earliest = bound
}

// lower makes a zone's bound cover an expiry.
func (d *deadlines) lower(zone int, expiry int64) {
	if expiry >= d.zones[zone] {
		return
	}
	d.zones[zone] = expiry
	d.groups[zone/zonesPerGroup] = min(d.groups[zone/zonesPerGroup], expiry)
	d.earliest = min(d.earliest, expiry)
}

// take returns a zone's bound and clears it. The caller must go through the zone, and lower the bound for each item
// that stays.
func (d *deadlines) take(zone int) int64 {
	bound := d.zones[zone]
	d.zones[zone] = noDeadline
	group := zone / zonesPerGroup
	d.groups[group] = slices.Min(d.zones[group*zonesPerGroup:][:zonesPerGroup])
	d.earliest = slices.Min(d.groups[:])
	return bound
}

// nextDue returns the first zone after the given one, going round, whose bound has passed. There must be one.
func (d *deadlines) nextDue(zone int, now int64) int {
	for {
		zone = (zone + 1) % zoneCount
		if d.groups[zone/zonesPerGroup] > now {
			zone |= zonesPerGroup - 1 // skip the rest of the group
		} else if d.zones[zone] <= now {
			return zone
		}
	}
}
