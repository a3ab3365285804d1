package sim

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// folder is a node's data folder.
type folder struct {
	diskID uint64
	disks  map[cluster.ShardID]*disk
}

func (f *folder) bytesStored() (bytes int) {
	for _, d := range f.disks {
		bytes += len(d.records)
	}
	return bytes
}

// cloneFolder copies the folder, as a snapshot of the host does.
func (f *folder) cloneFolder() folder {
	clone := folder{diskID: f.diskID, disks: map[cluster.ShardID]*disk{}}
	for id, d := range f.disks {
		copied := *d
		copied.records = slices.Clip(d.records) // Records are only ever appended, so the two can share these.
		clone.disks[id] = &copied
	}
	return clone
}

// passesForCurrent reports whether nothing but a watermark could tell that some copy in the folder is from the past.
func (f *folder) passesForCurrent(shards []cluster.Shard) bool {
	return slices.ContainsFunc(shards, func(s cluster.Shard) bool {
		d := f.disks[s.ID]
		return d != nil && d.position.Epoch() >= s.Stored
	})
}

// putBack gives a machine whose node is dead an earlier state of its folder. If the node notices that by its
// watermark, the folder keeps its data and becomes another disk.
func (m *machine) putBack(old folder, noticed bool) {
	m.folder = old
	m.putBackAt = m.newID()
	if noticed {
		m.diskID = m.newID()
	}
}

// hasDiskOf reports whether the machine's disk has all that a run of its node has stored.
func (m *machine) hasDiskOf(member cluster.Member) bool {
	return m.diskID == member.Disk && member.Incarnation > m.putBackAt
}
