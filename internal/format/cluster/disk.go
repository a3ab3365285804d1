package cluster

// DiskState is how a node's disk is doing.
type DiskState string

// The states of a disk, from best to worst.
const (
	// DiskGood is also what a node publishes whose release does not tell.
	DiskGood DiskState = ""
	// DiskRecovering works, but has failed repeatedly, and gets no new work until it has worked for a while.
	DiskRecovering DiskState = "recovering"
	// DiskFull still stores deletes and new epochs, but must not be given more data.
	DiskFull DiskState = "full"
	// DiskFailing answers writes with errors.
	DiskFailing DiskState = "failing"
	// DiskHung does not answer writes.
	DiskHung DiskState = "hung"
)

// Faulty reports whether the disk cannot take more data.
func (d DiskState) Faulty() bool { return d == DiskFull || d.Stuck() }

// Stuck reports whether the disk stores nothing at all.
func (d DiskState) Stuck() bool { return d == DiskFailing || d == DiskHung }

// Rank orders disks by how fit they are to lead. The best has 0.
func (d DiskState) Rank() int {
	switch {
	case d.Stuck():
		return 3
	case d == DiskFull:
		return 2
	case d == DiskRecovering:
		return 1
	}
	return 0
}

// Persistent reports whether the keyspace's copies are stored on disk.
func (k *Keyspace) Persistent() bool { return k.Durability == Async || k.Durability == Sync }

// DiskFor returns the state of a node's disk as far as it matters to a keyspace. Every disk counts as good for a
// keyspace that is not persistent, and so does the disk of a node that is down.
func (v *View) DiskFor(k *Keyspace, node string) DiskState {
	running := v.Node(node)
	if running == nil || !k.Persistent() {
		return DiskGood
	}
	return running.DiskState
}

// LeftOutForDisks returns the copies of a shard that are out of sync, if each of those has its disk to blame and the
// shard takes writes without them. Otherwise it returns nil.
func (v *View) LeftOutForDisks(k *Keyspace, s *Shard) (nodes []string) {
	if len(s.InSync) < k.MinCopies {
		return nil
	}
	for _, node := range s.Copies {
		if node == s.Move.To || v.Synced(s, node) {
			continue
		}
		if v.DiskFor(k, node) == DiskGood {
			return nil
		}
		nodes = append(nodes, node)
	}
	return nodes
}
