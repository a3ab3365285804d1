package wallclock

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// Timeout is how long to wait for a peer's answer. A later one does not count.
	Timeout = Tolerance
	// maxAsked bounds the peers of one comparison.
	maxAsked = 4
	// patience is how long a node whose clock is unchecked waits for peers that are down or do not answer.
	patience = 2 * time.Second

	// The pauses between comparisons:
	uncheckedPause = 25 * time.Millisecond
	doubtPause     = time.Second
	settledPause   = 10 * time.Second
)

// Judge decides which time a node goes by. In order of preference, that is:
//
//  1. the time of a majority of the clocks that it has just read, its own among them;
//  2. the time that such a majority once had, as this node or else a peer has kept it;
//  3. the median of those clocks, which is the node's own if it could read no other.
//
// The zero value is ready for its first view.
type Judge struct {
	verdict   Verdict
	confirmed bool // the agreed time is of the first two kinds

	peers        []cluster.Member // that are registered
	expectsPeers bool             // there are some, or shards have copies on other nodes
	turn         int              // the next peer to ask
	newcomers    bool             // some have registered since the last Choose
	waitingSince clock.Instant    // when the verdict became unchecked; 0 before the first view
	nextAt       clock.Instant
	ownAtStart   offset // when the present comparison began

	// Of the last comparison:
	own      offset
	read     int
	disputed bool
	ahead    offset // of the peers' median
}

// Follow takes a view. A time that no other clock has confirmed is void once another node registers, until the two have
// been compared: shards that waited for that node are about to serve.
func (j *Judge) Follow(now clock.Instant, view *cluster.View, self string) {
	var peers []cluster.Member
	joined := false
	for _, node := range view.Nodes {
		if node.Node != self {
			peers = append(peers, node.Member)
			joined = joined || !slices.Contains(j.peers, node.Member)
		}
	}
	j.peers = peers
	j.expectsPeers = len(peers) > 0 || namesOthers(view, self)
	if j.waitingSince == 0 || (joined && !j.confirmed && j.verdict.checked) {
		j.verdict = Verdict{}
		j.waitingSince = now
	}
	if joined {
		j.newcomers = true
		j.nextAt = now
	}
	if !j.expectsPeers {
		j.verdict = Verdict{checked: true, alone: true}
		j.confirmed = false
	}
}

func namesOthers(view *cluster.View, self string) bool {
	isOther := func(node string) bool { return node != self }
	return slices.ContainsFunc(view.Shards, func(s cluster.Shard) bool {
		return slices.ContainsFunc(s.Copies, isOther)
	})
}

// Due reports whether to compare clocks now: because it is time, or because the host's clock has stepped.
func (j *Judge) Due(now clock.Instant, wall int64) bool {
	if j.waitingSince == 0 {
		return false
	}
	return now >= j.nextAt || (j.verdict.checked && !j.own.agrees(offsetOf(now, wall)))
}

// Next returns when a comparison is due at the latest.
func (j *Judge) Next() clock.Instant { return j.nextAt }

// Choose begins a comparison, and returns the peers to ask, which may be none. All get their turns.
func (j *Judge) Choose(now clock.Instant, wall int64) []cluster.Member {
	j.ownAtStart = offsetOf(now, wall)
	j.newcomers = false
	var chosen []cluster.Member
	for range min(len(j.peers), maxAsked) {
		j.turn = (j.turn + 1) % len(j.peers)
		chosen = append(chosen, j.peers[j.turn])
	}
	return chosen
}

// Decide ends a comparison, with the answers that have come.
//
// If the host's clock has stepped meanwhile, the comparison is void and the next is due at once. Its new reading and a
// peer's earlier one could otherwise make a majority that never existed at any one moment.
func (j *Judge) Decide(now clock.Instant, wall int64, samples []Sample) {
	v := collect(now, wall, samples)
	if !v.own.agrees(j.ownAtStart) {
		j.nextAt = now
		return
	}
	agreed, found := v.majority(len(v.peers) + 1)
	j.remember(v, found)
	switch {
	case !j.expectsPeers:
		j.nextAt = now.Add(settledPause)
		return
	case found:
		j.confirmed = true
	case j.confirmed:
		agreed = v.nearest(j.verdict.agreed)
	case len(v.confirmed) > 0:
		agreed = v.nearest(median(v.confirmed))
		j.confirmed = true
	case j.awaitsAnswers(now, v):
		j.nextAt = now.Add(uncheckedPause)
		return
	default:
		agreed = median(v.all())
	}
	j.verdict = Verdict{checked: true, agreed: agreed}
	j.nextAt = now.Add(j.pause(v))
}

func (j *Judge) remember(v votes, majority bool) {
	j.own = v.own
	j.read = len(v.peers)
	j.disputed = len(v.peers) > 0 && !majority
	j.ahead = 0
	if len(v.peers) > 0 {
		j.ahead = v.own - median(v.peers)
	}
}

func (j *Judge) awaitsAnswers(now clock.Instant, v votes) bool {
	if j.verdict.checked || now.Sub(j.waitingSince) >= patience {
		return false
	}
	return j.newcomers || v.answers == 0 || v.answers < min(len(j.peers), maxAsked)
}

func (j *Judge) pause(v votes) time.Duration {
	if j.newcomers || j.disputed || v.answers == 0 || !v.own.agrees(j.verdict.agreed) {
		return doubtPause
	}
	return settledPause
}

// Verdict returns the present one.
func (j *Judge) Verdict() Verdict { return j.verdict }

// Report returns what the node tells peers and operators.
func (j *Judge) Report(now clock.Instant, wall int64) wire.ClockReport {
	return wire.ClockReport{
		Wall:      wall,
		Agreed:    j.verdict.Wall(now, wall),
		Confirmed: j.confirmed,
		Peers:     j.read,
		Disputed:  j.disputed,
		Offset:    int64(j.ahead),
	}
}
