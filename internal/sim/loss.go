package sim

import (
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/history"
	"github.com/hydradb/hydradb/internal/record"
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
	if !c.replica.Keyspace().Persistent() {
		return
	}
	if lag := c.now - c.durableUntil(key, c.disk.position); lag > asyncLoss {
		c.breach(fmt.Errorf("%s takes a write at %v, while its disk is %v behind", c.name, c.now, lag))
	}
}

// lossAllowed is the durability table, judged by what has really happened to the in-sync set.
func (w *world) lossAllowed(s *cluster.Shard) bool {
	return !slices.ContainsFunc(s.InSync, func(member cluster.Member) bool {
		m := w.machineNamed(member.Node)
		if m.node.self == member && !m.node.dead {
			return true
		}
		return m.diskID == member.Disk && (w.keyspace.Durability == cluster.Sync || m.flushed[flush{member, s.ID}])
	})
}

// furthestDisk returns the position that the best of the in-sync set's disks has reached.
func (w *world) furthestDisk(s *cluster.Shard) (furthest record.Position) {
	for _, member := range s.InSync {
		m := w.machineNamed(member.Node)
		if d := m.disks[s.ID]; d != nil && d.usable && m.diskID == member.Disk {
			furthest = max(furthest, d.position)
		}
	}
	return furthest
}

// rewind lets each key of a shard go back as far as the disks of its in-sync set are behind. A cache may only forget.
func (w *world) rewind(s *cluster.Shard) {
	if w.keyspace.Mode == cluster.Cache {
		return
	}
	w.stats.Rewinds++
	for _, key := range keys {
		if !s.Holds(hashOf(key)) {
			continue
		}
		op := history.Op{Client: rewinder, Kind: history.Rewind, Key: key, Call: w.now, Floor: w.now, Wipe: true}
		if w.keyspace.Persistent() {
			op.Floor = w.durableUntil(key, w.furthestDisk(s))
			op.Wipe = false
		}
		w.rewinds = append(w.rewinds, op)
		for _, c := range w.clients {
			if c.current != nil && c.current.Key == key {
				c.current.rewound = true
			}
		}
	}
}

// reviveAttempts allows for an election that an operator has forced. It may go to a copy that was out of sync, and so
// bring back attempts which that copy alone has logged, and whose retries have been applied elsewhere.
func (w *world) reviveAttempts(s *cluster.Shard) {
	for _, op := range w.loggedTwice {
		if s.Holds(hashOf(op.Key)) && w.keyspace.Mode != cluster.Cache {
			w.forgotten = append(w.forgotten, op)
		}
	}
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
