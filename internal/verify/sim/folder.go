package sim

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// folder is a copy of a machine's disks, as a snapshot of the host takes it.
type folder struct {
	diskID uint64
	disks  map[cluster.ShardID]*disk
}

func (m *machine) copyFolder() folder {
	f := folder{diskID: m.diskID, disks: map[cluster.ShardID]*disk{}}
	for id, d := range m.disks {
		copied := *d
		copied.records = slices.Clip(d.records)
		f.disks[id] = &copied
	}
	return f
}

// putBack gives a machine whose node is dead an earlier state of its folder. If the node notices that by its
// watermark, the folder keeps its data and becomes another disk.
func (m *machine) putBack(f folder, noticed bool) {
	m.disks = f.disks
	m.diskID = f.diskID
	m.putBackAt = m.id()
	if noticed {
		m.diskID = m.id()
	}
}

// hasDiskOf reports whether the machine's disk has all that a run of its node has stored.
func (m *machine) hasDiskOf(member cluster.Member) bool {
	return m.diskID == member.Disk && member.Incarnation > m.putBackAt
}

// rollBackFolder copies a node's folder now, and puts that back later. Often the others are down then as well.
func (w *world) rollBackFolder() {
	m := w.victim()
	old := m.copyFolder()
	w.logf("the folder of %s is copied", m.name)
	w.after(w.upTo(5*time.Second), func() {
		if w.calm || m.diskID != old.diskID {
			return
		}
		w.disturb()
		w.crashAll()
		m.node.crash()
		noticed := w.chance(0.3) || (w.keyspace.Mode == cluster.Cache && w.passesForCurrent(old))
		w.logf("%s crashes, and its folder is put back (noticed: %v)", m.name, noticed)
		w.stats.OldFolders++
		m.putBack(old, noticed)
		m.restartWhenDead(w.upTo(100 * time.Millisecond))
	})
}

// passesForCurrent reports whether nothing but a watermark could tell that some disk in the folder is from the past.
func (w *world) passesForCurrent(f folder) bool {
	return slices.ContainsFunc(w.zooKeeper.state.Shards, func(s cluster.Shard) bool {
		d := f.disks[s.ID]
		return d != nil && d.position.Epoch() >= s.Stored
	})
}

// unnoticedRollback returns the winner's disk if that has been put back within the last epoch that all had stored, and
// its watermark has not shown it. The product promises nothing for that case.
func (w *world) unnoticedRollback(s *cluster.Shard, winner string) *disk {
	member, inSync := s.Member(winner)
	m := w.machineNamed(winner)
	if !inSync || m.diskID != member.Disk || m.hasDiskOf(member) {
		return nil
	}
	d := m.disks[s.ID]
	if d == nil {
		d = &disk{}
	}
	if d.position.Epoch() < s.Stored {
		return nil
	}
	return d
}
