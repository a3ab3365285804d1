package sim

import (
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// asyncLoss is the promise of async: a crash loses the writes of about this long at most.
const asyncLoss = time.Second

// noteApplied records when a primary first shows each position, for each key that its shard holds.
func (c *hostedCopy) noteApplied() {
	if !c.replica.Leading() {
		return
	}
	applied := c.replica.Applied()
	for _, key := range keys {
		seen := c.applied[key]
		if c.replica.Shard().Holds(hashOf(key)) && (len(seen) == 0 || seen[len(seen)-1].position < applied) {
			c.applied[key] = append(seen, visible{c.now, applied})
		}
	}
}

// durableUntil returns the last moment at which a key's primaries had shown nothing beyond a position.
func (w *world) durableUntil(key string, position record.Position) time.Duration {
	seen := w.applied[key]
	beyond := sort.Search(len(seen), func(i int) bool { return seen[i].position > position })
	if beyond == len(seen) {
		return w.now
	}
	return seen[beyond].at - 1
}

// checkDiskLag holds a primary that has just taken a write to the promise of async. If the write and all before it
// that its disk lacks were lost now, they would have to span no more than that allows.
func (c *hostedCopy) checkDiskLag(key string) {
	if c.promised == cluster.None {
		return
	}
	if lag := c.now - c.durableUntil(key, c.disk.position); lag > asyncLoss {
		c.breach(fmt.Errorf("%s takes a write at %v, while its disk is %v behind", c.name, c.now, lag))
	}
}

// allowForLoss adds to the history what the election of a winner may lose. That follows from the durability that is
// promised, and from what has really happened to the shard's in-sync set. A cache may only forget.
func (w *world) allowForLoss(s *cluster.Shard, winner string) {
	if w.keyspace.Mode == cluster.Cache || slices.ContainsFunc(s.InSync, w.isAlive) {
		return
	}
	old := w.unnoticedRollback(s, winner)
	if s.Forced || old != nil {
		w.reviveAttempts(s)
	}
	hasAll := func(member cluster.Member) bool { return w.diskHasAll(member, s.ID) }
	switch {
	case old != nil:
		w.rewind(s, old.position)
	case slices.ContainsFunc(s.InSync, hasAll):
	case s.Forced:
		w.rewind(s, 0)
	case w.promised == cluster.None && !w.zooKeeper.state.ChangingTerms():
		w.rewind(s, math.MaxUint64) // all is gone, whatever some disk has left
	default:
		w.rewind(s, w.furthestDisk(s))
	}
}

func (w *world) isAlive(member cluster.Member) bool {
	n := w.machineNamed(member.Node).node
	return n.self == member && !n.dead
}

// diskHasAll reports whether the disk of a member that is in sync is promised to hold every acknowledged write.
func (w *world) diskHasAll(member cluster.Member, id cluster.ShardID) bool {
	m := w.machineNamed(member.Node)
	stoppedCleanly := w.promised == cluster.Async && m.flushed[flush{member, id}]
	return m.hasDiskOf(member) && (w.promised == cluster.Sync || stoppedCleanly)
}

// furthestDisk returns the position that the best of the in-sync set's disks has reached.
func (w *world) furthestDisk(s *cluster.Shard) (furthest record.Position) {
	for _, member := range s.InSync {
		m := w.machineNamed(member.Node)
		if d := m.disks[s.ID]; d != nil && d.usable && m.hasDiskOf(member) {
			furthest = max(furthest, d.position)
		}
	}
	return furthest
}

// rewind lets each key of a shard go back as far as a position, and be lost if no durability is promised.
func (w *world) rewind(s *cluster.Shard, position record.Position) {
	w.stats.Rewinds++
	for _, key := range keys {
		if !s.Holds(hashOf(key)) {
			continue
		}
		w.timesRewound[key]++
		w.rewinds = append(w.rewinds, history.Op{
			Client: rewinder,
			Kind:   history.Rewind,
			Key:    key,
			Call:   w.now,
			Floor:  w.durableUntil(key, position),
			Wipe:   w.promised == cluster.None,
		})
	}
}

// noteLogged counts an attempt that a primary has put into its log.
func (w *world) noteLogged(o *operation) {
	attempt := o.Op
	attempt.Unknown = true
	switch {
	case !o.logged:
	case o.timesRewound < w.timesRewound[o.Key]:
		// What was lost includes the knowledge that an earlier attempt was applied.
		w.forgotten = append(w.forgotten, attempt)
	default:
		w.superseded = append(w.superseded, attempt)
	}
	o.logged = true
	o.timesRewound = w.timesRewound[o.Key]
}

// reviveAttempts allows for the election of a copy that is out of date. That may bring back attempts which it alone
// has logged, and whose retries have been applied elsewhere.
func (w *world) reviveAttempts(s *cluster.Shard) {
	w.superseded = slices.DeleteFunc(w.superseded, func(op history.Op) bool {
		if !s.Holds(hashOf(op.Key)) {
			return false
		}
		w.forgotten = append(w.forgotten, op)
		return true
	})
}

// rewinder is the client number of rewinds in the history.
const rewinder = 0

// settleRewinds ends them when a primary serves. Until then, old leases may still show the lost values.
func (w *world) settleRewinds(s *cluster.Shard) {
	w.rewinds = slices.DeleteFunc(w.rewinds, func(op history.Op) bool {
		if !s.Holds(hashOf(op.Key)) {
			return false
		}
		op.Return = w.now
		w.history = append(w.history, op)
		return true
	})
}
