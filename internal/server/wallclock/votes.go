package wallclock

import (
	"cmp"
	"slices"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Sample is a peer's answer, with the times on this node's lease clock at which it was asked for and came.
type Sample struct {
	Sent, Received clock.Instant
	Report         wire.ClockReport
}

// timely reports whether the sample is wrong by at most half the tolerance.
func (s Sample) timely() bool { return s.Received.Sub(s.Sent) <= Timeout }

func (s Sample) takenAt() clock.Instant { return s.Sent.Add(s.Received.Sub(s.Sent) / 2) }

// votes are the clocks of one comparison. Older samples never count: two nodes that were wrong in turn would add up to
// a majority.
type votes struct {
	own       offset
	peers     []offset
	confirmed []offset // the times that peers go by, where a majority once backed those
	answers   int      // including those of releases that tell no clock
}

func collect(now clock.Instant, wall int64, samples []Sample) votes {
	v := votes{own: offsetOf(now, wall)}
	for _, s := range samples {
		if !s.timely() {
			continue
		}
		v.answers++
		if s.Report.Wall != 0 {
			v.peers = append(v.peers, offsetOf(s.takenAt(), s.Report.Wall))
		}
		if s.Report.Confirmed {
			v.confirmed = append(v.confirmed, offsetOf(s.takenAt(), s.Report.Agreed))
		}
	}
	return v
}

// all returns the node's own clock first.
func (v votes) all() []offset { return append([]offset{v.own}, v.peers...) }

// majority returns the time of more than half of so many clocks, and of two at least. It prefers the node's own.
func (v votes) majority(clocks int) (_ offset, found bool) {
	for _, candidate := range v.all() {
		backers := slices.DeleteFunc(v.all(), func(other offset) bool { return !candidate.agrees(other) })
		if len(backers) < 2 || 2*len(backers) <= clocks {
			continue
		}
		if candidate == v.own {
			return candidate, true
		}
		return median(backers), true
	}
	return 0, false
}

// nearest returns the clock that has stayed with a known time, or that time itself if all have left it.
func (v votes) nearest(known offset) offset {
	best := slices.MinFunc(v.all(), func(a, b offset) int { return cmp.Compare(a.distance(known), b.distance(known)) })
	if best.agrees(known) {
		return best
	}
	return known
}

// median takes the earlier of two: by a clock that is behind keys expire late, by one that is ahead they are lost.
func median(offsets []offset) offset {
	return slices.Sorted(slices.Values(offsets))[(len(offsets)-1)/2]
}

// Decisive reports whether the samples so far make a majority, whatever the rest of the asked peers will say.
func Decisive(now clock.Instant, wall int64, samples []Sample, asked int) bool {
	_, found := collect(now, wall, samples).majority(asked + 1)
	return found
}
