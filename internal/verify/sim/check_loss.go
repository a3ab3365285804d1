package sim

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// This file decides which writes a run may lose. A loss that the durability allows enters the history as a rewind. Any
// other loss leaves a history that is not linearizable.
//
// What is allowed follows from what has really happened to the machines, and not from what the code under test has
// made of that. Otherwise a wrong election would excuse itself.

const (
	// asyncLoss is the promise of async: a crash loses the writes of about this long at most.
	asyncLoss = time.Second
	// rewindClient is the client number of rewinds in the history.
	rewindClient = 0
)

// durabilities are in the order of their strength.
var durabilities = []cluster.Durability{cluster.None, cluster.Async, cluster.Sync}

// losses keeps what the history needs in order to allow for lost writes.
type losses struct {
	scheduler *scheduler

	// promised is the durability that an operator may count on. While the durability changes, it is the weakest that
	// has been asked for since all shards last had the same.
	promised cluster.Durability
	// applied is the progress of each key's primaries, with or without a serving lease.
	applied map[string]progress

	// openRewinds have begun, and end when their shard serves again.
	openRewinds []history.Op
	// timesRewound counts the rewinds of each key.
	timesRewound map[string]int

	// forgotten are attempts that may have been applied before a rewind, which let their retries be applied again.
	// They join the history as writes of unknown outcome.
	forgotten []history.Op
	// superseded are attempts that were logged and then dropped, so that their retries were logged again.
	superseded []history.Op
}

func newLosses(s *scheduler) losses {
	return losses{scheduler: s, applied: map[string]progress{}, timesRewound: map[string]int{}}
}

// weakenPromise lets a weaker durability count from the moment at which it is asked for.
func (l *losses) weakenPromise(asked cluster.Durability) {
	if slices.Index(durabilities, asked) < slices.Index(durabilities, l.promised) {
		l.promised = asked
	}
}

// maybeSettlePromise lets a stronger durability count from the moment at which the operator's command succeeds.
func (l *losses) maybeSettlePromise(state *cluster.View) {
	if len(state.Shards) > 0 && !state.ChangingTerms() {
		l.promised = state.Catalog.Keyspaces[0].Durability
	}
}

// durableUntil returns the last moment at which a key's primaries had shown nothing beyond a position.
func (l *losses) durableUntil(key string, position record.Position) time.Duration {
	beyond, found := l.applied[key].firstBeyond(position)
	if !found {
		return l.scheduler.now
	}
	return beyond.at - time.Nanosecond
}

// beginRewinds lets each key of a shard go back as far as a position, and be lost if no durability is promised.
func (l *losses) beginRewinds(s *cluster.Shard, position record.Position) {
	for _, key := range keys {
		if !s.Holds(hashOf(key)) {
			continue
		}
		l.timesRewound[key]++
		l.openRewinds = append(l.openRewinds, history.Op{
			Client: rewindClient,
			Kind:   history.Rewind,
			Key:    key,
			Call:   l.scheduler.now,
			Floor:  l.durableUntil(key, position),
			Wipe:   l.promised == cluster.None,
		})
	}
}

// endRewinds returns a shard's rewinds for the history, once a primary serves. Until then, old leases may still show
// the lost values.
func (l *losses) endRewinds(s *cluster.Shard) (ended []history.Op) {
	ended, l.openRewinds = splitByShard(l.openRewinds, s)
	for i := range ended {
		ended[i].Return = l.scheduler.now
	}
	return ended
}

// noteLogged counts an attempt that a primary has put into its log. If an earlier attempt was logged too, it keeps a
// record of that one.
func (l *losses) noteLogged(o *operation) {
	if o.logged {
		earlier := o.Op
		earlier.Unknown = true
		if o.timesRewound < l.timesRewound[o.Key] {
			// What was lost includes the knowledge that the earlier attempt was applied.
			l.forgotten = append(l.forgotten, earlier)
		} else {
			l.superseded = append(l.superseded, earlier)
		}
	}
	o.logged = true
	o.timesRewound = l.timesRewound[o.Key]
}

// reviveAttempts allows for the election of a copy that is out of date. That may bring back attempts which it alone
// has logged, and whose retries have been applied elsewhere.
func (l *losses) reviveAttempts(s *cluster.Shard) {
	revived, others := splitByShard(l.superseded, s)
	l.forgotten = append(l.forgotten, revived...)
	l.superseded = others
}

func splitByShard(ops []history.Op, s *cluster.Shard) (inside, outside []history.Op) {
	for _, op := range ops {
		if s.Holds(hashOf(op.Key)) {
			inside = append(inside, op)
		} else {
			outside = append(outside, op)
		}
	}
	return inside, outside
}

// noteApplied records how far a primary has got, for each key that its shard holds.
func (c *hostedCopy) noteApplied() {
	if !c.replica.Leading() {
		return
	}
	applied := c.losses.applied
	for _, key := range keys {
		if c.replica.Shard().Holds(hashOf(key)) {
			applied[key] = applied[key].extended(c.now, c.replica.Applied())
		}
	}
}

// checkDiskLag holds a primary that has just taken a write to the promise of async. If the write and all before it
// that its disk lacks were lost now, they would have to span no more than that promise allows.
func (c *hostedCopy) checkDiskLag(key string) {
	if c.losses.promised == cluster.None {
		return
	}
	lag := c.now - c.losses.durableUntil(key, c.disk.position)
	if lag > asyncLoss {
		c.breach(fmt.Errorf("%s takes a write at %v, while its disk is %v behind", c.name, c.now, lag))
	}
}

// allowForLoss begins the rewinds that the election of a winner may cause. The shard is as it was before the election.
func allowForLoss(w *world, s *cluster.Shard, winner string) {
	if w.keyspace.Mode == cluster.Cache {
		return // A cache may forget a key at any time, but never go back.
	}
	set := inSyncSet{world: w, shard: s}
	if set.hasLiveMember() {
		return
	}
	oldDisk := set.unnoticedRollback(winner)
	if s.Forced || oldDisk != nil {
		w.losses.reviveAttempts(s)
	}

	var kept record.Position
	switch {
	case oldDisk != nil:
		kept = oldDisk.position
	case set.hasCompleteDisk():
		return
	case s.Forced:
		kept = 0 // An operator has accepted any loss.
	case w.losses.promised == cluster.None && !w.zooKeeper.state.ChangingTerms():
		kept = math.MaxUint64 // All is gone. No older value may return, whatever some disk has left.
	default:
		kept = set.furthestDisk()
	}
	w.stats.Rewinds++
	w.losses.beginRewinds(s, kept)
}

// inSyncSet tells what has really become of the members of a shard's in-sync set.
type inSyncSet struct {
	world *world
	shard *cluster.Shard
}

// hasLiveMember reports whether some member still has the shard in memory.
func (s inSyncSet) hasLiveMember() bool {
	return slices.ContainsFunc(s.shard.InSync, func(member cluster.Member) bool {
		n := s.world.machineNamed(member.Node).node
		return n.self == member && !n.dead
	})
}

// hasCompleteDisk reports whether some member's disk is promised to hold every acknowledged write.
func (s inSyncSet) hasCompleteDisk() bool {
	promised := s.world.losses.promised
	return slices.ContainsFunc(s.shard.InSync, func(member cluster.Member) bool {
		m := s.world.machineNamed(member.Node)
		stoppedCleanly := m.flushed[copyID{member: member, shard: s.shard.ID}]
		storedAll := promised == cluster.Sync || (promised == cluster.Async && stoppedCleanly)
		return storedAll && m.hasDiskOf(member)
	})
}

// furthestDisk returns the position that the best of the members' disks has reached.
func (s inSyncSet) furthestDisk() (furthest record.Position) {
	for _, member := range s.shard.InSync {
		m := s.world.machineNamed(member.Node)
		if d := m.disks[s.shard.ID]; d != nil && d.usable && m.hasDiskOf(member) {
			furthest = max(furthest, d.position)
		}
	}
	return furthest
}

// unnoticedRollback returns a node's disk if that has been put back within the last epoch that all had stored, and its
// watermark has not shown it. The product promises nothing for that case.
func (s inSyncSet) unnoticedRollback(node string) *disk {
	member, inSync := s.shard.Member(node)
	m := s.world.machineNamed(node)
	if !inSync || m.diskID != member.Disk || m.hasDiskOf(member) {
		return nil
	}
	d := m.disks[s.shard.ID]
	if d == nil {
		d = &disk{}
	}
	if d.position.Epoch() < s.shard.Stored {
		return nil
	}
	return d
}
