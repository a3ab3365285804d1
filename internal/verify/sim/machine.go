package sim

import (
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// machine is a host with a disk, on which a node runs again and again.
type machine struct {
	*host
	// node is the latest run of the server, which may be dead.
	node  *node
	drive drive
	folder
	// putBackAt is compared with incarnations. The runs before it have lost some of what they stored, since an older
	// state of the folder was put back.
	putBackAt uint64
	// flushed tells which copies have ended in a clean stop, with all of their logs stored.
	flushed map[copyID]bool
}

// copyID names one copy of a shard, in one run of a node.
type copyID struct {
	member cluster.Member
	shard  cluster.ShardID
}

func (w *world) addMachine() {
	name := fmt.Sprint("n", len(w.machines)+1)
	m := &machine{host: w.newHost(name), flushed: map[copyID]bool{}}
	w.machines = append(w.machines, m)
	m.replaceDisk()
	m.start()
}

// replaceDisk gives the machine an empty folder.
func (m *machine) replaceDisk() {
	m.folder = folder{diskID: m.newID(), disks: map[cluster.ShardID]*disk{}}
}

// restartWhenDead starts the server after a pause, or later if it is still stopping then. It does nothing if the server
// has been started meanwhile.
func (m *machine) restartWhenDead(pause time.Duration) {
	old := m.node
	m.after(pause, func() {
		switch {
		case m.node != old:
		case old.dead:
			m.logf("%s starts", m.name)
			m.start()
		default:
			m.restartWhenDead(100 * time.Millisecond)
		}
	})
}

// isImpaired reports whether anything is wrong with the machine, or its node is on its way out.
func (m *machine) isImpaired() bool {
	n := m.node
	badDisk := m.drive.faultUntil > m.now || n.diskCondition.State != cluster.DiskGood
	runs := m.zooKeeper.state.Running(n.self) && !n.dead && !n.frozen
	return badDisk || !runs || n.leaving || n.stopping
}

// isInSync reports whether the machine is in a shard's in-sync set, with any run of its node.
func (m *machine) isInSync(s cluster.Shard) bool {
	_, inSync := s.Member(m.name)
	return inSync
}

// damageNextRecord affects each ring that the machine's node now receives a log in.
func (m *machine) damageNextRecord(how damage) {
	for _, e := range m.node.linkEnds() {
		e.log.nextDamage = how
	}
}
