package persist

import (
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// itemOverhead is a guess at what an item takes in a checkpoint beside its key and value, until one has been written.
const itemOverhead = 10

// usage is what the folder and its disk hold at one moment. The plan for checkpoints is a function of this alone.
type usage struct {
	limits *limits
	copies []copyUsage // those that can be checkpointed now
	closed []uint64    // the numbers of the closed segments, in order
	// storedBytes is the size of the log and of those copies' checkpoints. It leaves out the segments that another copy
	// needs, since no checkpoint could free them now.
	storedBytes int64
	idle        bool // no records have been committed for a while

	free      int64 // the bytes that are free on the disk
	usable    int64 // the bytes that a checkpoint could take, with the ballast
	exhausted bool  // the ballast is running out
}

// copyUsage describes a copy that can be checkpointed.
type copyUsage struct {
	id         cluster.ShardID
	state      copyState
	live       Size           // what it holds in memory
	checkpoint piece          // the sum of its pieces, with the highest UpTo
	log        []segmentShare // what it needs in the closed segments, in order
}

// segmentShare is a copy's share of the segment with a number.
type segmentShare struct {
	number uint64
	share
}

// usage describes the folder. It leaves the state of the disk to be filled in.
func (c *contents) usage(limits *limits) usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	u := usage{limits: limits, idle: time.Since(c.lastRun) >= limits.idleTime}
	checkpoints := sumByGeneration(c.pieces)
	stuck := map[uint64]bool{} // the segments that are needed by a copy which cannot be checkpointed now
	for _, id := range slices.SortedFunc(maps.Keys(c.copies), cluster.ShardID.Compare) {
		state := c.copies[id]
		log := neededShares(c.closed(), state)
		live, inMemory := c.live[id]
		if !inMemory || !state.Usable {
			for _, s := range log {
				stuck[s.number] = true
			}
			continue
		}
		checkpoint := checkpoints[state.Generation]
		u.copies = append(u.copies, copyUsage{id: id, state: state, live: live, checkpoint: checkpoint, log: log})
		u.storedBytes += checkpoint.FileBytes
	}
	for _, s := range c.closed() {
		u.closed = append(u.closed, s.number)
	}
	for _, s := range c.segments {
		if !stuck[s.number] {
			u.storedBytes += s.bytes
		}
	}
	return u
}

// sumByGeneration adds up the sizes of each generation's pieces, and keeps their highest UpTo.
func sumByGeneration(pieces map[uint64]piece) map[uint64]piece {
	sums := map[uint64]piece{}
	for _, p := range pieces {
		sum := sums[p.Generation]
		sum.FileBytes += p.FileBytes
		sum.UpTo = max(sum.UpTo, p.UpTo)
		sum.Items += p.Items
		sum.DataBytes += p.DataBytes
		sums[p.Generation] = sum
	}
	return sums
}

// neededShares returns a copy's shares of the segments that it needs.
func neededShares(segments []*segment, state copyState) (shares []segmentShare) {
	for _, s := range segments {
		if s.neededBy(state) {
			shares = append(shares, segmentShare{number: s.number, share: s.shares[state.Generation]})
		}
	}
	return shares
}

// expectedBytes estimates the size of a new checkpoint. Right after a checkpoint the estimate is exact, so that no
// second checkpoint follows for nothing.
func (c *copyUsage) expectedBytes() int64 {
	overhead := c.checkpoint.FileBytes - c.checkpoint.DataBytes
	added := c.live.Items - c.checkpoint.Items
	if added >= 0 {
		return c.live.DataBytes + overhead + added*itemOverhead
	}
	remainingOverhead := float64(overhead) * float64(c.live.Items) / float64(c.checkpoint.Items)
	return c.live.DataBytes + int64(remainingOverhead)
}

// totals returns the bytes of keys and values in memory, and the expected size of checkpoints of all of them.
func (u *usage) totals() (dataBytes, expectedBytes int64) {
	for i := range u.copies {
		dataBytes += u.copies[i].live.DataBytes
		expectedBytes += u.copies[i].expectedBytes()
	}
	return dataBytes, expectedBytes
}

// lastClosed returns the number of the last closed segment, or 0 if there is none.
func (u *usage) lastClosed() uint64 {
	if len(u.closed) == 0 {
		return 0
	}
	return u.closed[len(u.closed)-1]
}

// spare returns how much can be written before the disk counts as full.
func (u *usage) spare() int64 { return u.free - u.limits.reserve }
