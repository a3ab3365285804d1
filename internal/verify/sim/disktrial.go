package sim

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	forGood = time.Duration(math.MaxInt64)
	// reactionTime covers finding that a disk hangs, twice over, and the handovers that follow.
	reactionTime = 20 * time.Second
	// quietTime is longer than any wait after which the protocol would try something else.
	quietTime = 15 * time.Second
	diskPoll  = 50 * time.Millisecond
)

var (
	errDiskFull = errors.New("disk full")
	errDiskIO   = errors.New("input/output error")

	diskFaults = []cluster.DiskState{cluster.DiskFull, cluster.DiskFailing, cluster.DiskHung}
)

// drive is the device under all copies of a machine. While it is full, writes to it succeed, as they do on the
// reserve that persist keeps. It is up to the code under test to send it no more data.
type drive struct {
	fault      cluster.DiskState
	faultUntil time.Duration
	capacity   int // in bytes, or 0 for any amount
}

func (m *machine) afflictDisk(fault cluster.DiskState, until time.Duration) {
	m.drive.fault = fault
	m.drive.faultUntil = until
}

func (m *machine) diskIs(fault cluster.DiskState) bool {
	return m.drive.fault == fault && m.now < m.drive.faultUntil
}

func (m *machine) diskUsed() (bytes int) {
	for _, d := range m.disks {
		bytes += len(d.records)
	}
	return bytes
}

// diskFull is persist's Full.
func (m *machine) diskFull() error {
	if m.diskIs(cluster.DiskFull) || (m.drive.capacity > 0 && m.diskUsed() > m.drive.capacity) {
		return errDiskFull
	}
	return nil
}

func (w *world) upsetDisk() {
	fault := pick(w, diskFaults...)
	d := w.span()
	victims := []*machine{w.victim()}
	if w.chance(0.2) {
		victims = w.machines // they share it
	}
	for _, m := range victims {
		w.logf("the disk of %s is %s for %v", m.name, fault, d)
		m.afflictDisk(fault, w.now+d)
	}
}

func (n *node) keepCheckingDisk() {
	n.checkDisk()
	n.later(n.monitor.Interval(), n.keepCheckingDisk)
}

func (n *node) checkDisk() {
	before := n.diskCondition.State
	n.diskCondition = n.monitor.Check(n.clock(), n.machine.diskFull())
	if n.diskCondition.State == before {
		return
	}
	if n.diskCondition.State == cluster.DiskGood {
		n.logf("%s finds its disk in order", n.name)
	} else {
		n.logf("%s finds its disk %s", n.name, n.diskCondition.State)
	}
	for _, c := range n.copies {
		c.poke()
	}
	if n.session != nil {
		n.session.up.send(n.session.register)
	}
}

// endureDisks checks a cluster that has recovered against a fault that lasts: of one disk, or of all.
func (w *world) endureDisks() error {
	fault := pick(w, diskFaults...)
	victims := []*machine{w.victim()}
	if w.chance(0.3) {
		victims = w.machines
	}
	for _, m := range victims {
		w.logf("the disk of %s is %s for good", m.name, fault)
		m.afflictDisk(fault, forGood)
	}
	w.disturb()
	c := w.newClient("steady")
	writing := true
	c.work(1, 200*time.Millisecond, func() bool { return writing })
	w.run(reactionTime)

	published := w.zooKeeper.published
	used := victims[0].diskUsed()
	w.run(quietTime)
	writing = false
	if w.zooKeeper.published != published {
		return fmt.Errorf("no rest with a disk that is %s: %+v", fault, w.zooKeeper.state.Shards)
	}
	var err error
	for _, key := range keys {
		err = errors.Join(err, w.checkServiceOf(key, fault))
	}
	if !slices.ContainsFunc(w.zooKeeper.state.Shards, victims[0].isInSync) && victims[0].diskUsed() > used {
		err = errors.Join(err, fmt.Errorf("%s is out of sync, and its %s disk is given more", victims[0].name, fault))
	}

	w.logf("the disks are mended")
	for _, m := range victims {
		m.afflictDisk(cluster.DiskGood, 0)
	}
	return errors.Join(err, w.recover())
}

func (m *machine) isInSync(s cluster.Shard) bool {
	_, inSync := s.Member(m.name)
	return inSync
}

// checkServiceOf holds a key's shard to what the guarantees promise for as many good disks as it has.
func (w *world) checkServiceOf(key string, fault cluster.DiskState) error {
	state := &w.zooKeeper.state
	s := state.Shards[slices.IndexFunc(state.Shards, func(s cluster.Shard) bool { return s.Holds(hashOf(key)) })]
	faulty := func(node string) bool { return w.machineNamed(node).diskIs(fault) }
	good := len(slices.DeleteFunc(slices.Clone(s.Copies), faulty))
	if good > 0 && faulty(s.Primary) {
		return fmt.Errorf("bad service: %s leads with a disk that is %s: %+v", s.Primary, fault, s)
	}

	takesData := good >= state.Catalog.Keyspaces[0].MinCopies
	if !takesData && fault != cluster.DiskFull && w.mayExpire(key) {
		// An expired key is reported gone only once its deletion is visible, which may have to wait for these disks.
		return nil
	}
	c := w.newClient("prober")
	for _, probe := range []struct {
		op    history.Op
		works bool
	}{
		{w.wholeRead(key), true},
		{w.addingWrite(key), takesData},
		{history.Op{Kind: history.Delete, Key: key}, takesData || fault == cluster.DiskFull},
	} {
		result, ended := c.perform(probe.op, time.Second)
		status := result.status
		asPromised := status == wire.DiskFailing
		if probe.works {
			asPromised = status == wire.OK || status == wire.NotFound
		}
		if !ended || !asPromised {
			return fmt.Errorf("bad service: %d disks are good and the rest %s; %v %s gets status %d (ended: %v): %+v",
				good, fault, probe.op.Kind, key, status, ended, s)
		}
	}
	return nil
}
