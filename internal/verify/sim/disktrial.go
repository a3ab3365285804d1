package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	// reactionTime covers finding that a disk hangs, twice over, and the handovers that follow.
	reactionTime = 20 * time.Second
	// quietTime is longer than any wait after which the protocol would try something else.
	quietTime = 15 * time.Second
)

// diskTrial is a disk fault that lasts, of one disk or of all. The cluster must come to rest with it, serve as the
// guarantees say, and recover when the disks are mended.
type diskTrial struct {
	*world
	fault   cluster.DiskState
	victims []*machine
}

func runDiskTrial(w *world) error {
	t := &diskTrial{world: w}
	t.breakDisks()

	writing := true
	w.newClient("steady").work(1, 200*time.Millisecond, func() bool { return writing })
	w.runFor(reactionTime)
	changesBefore := w.zooKeeper.changes
	sizeBefore := t.victims[0].bytesStored()
	w.runFor(quietTime)
	writing = false
	if w.zooKeeper.changes != changesBefore {
		return fmt.Errorf("no rest with a disk that is %s: %+v", t.fault, w.zooKeeper.state.Shards)
	}

	var err error
	for _, key := range keys {
		err = errors.Join(err, t.checkServiceOf(key))
	}
	err = errors.Join(err, t.checkSpared(t.victims[0], sizeBefore))

	t.mendDisks()
	recoveryErr := checkRecovery(w)
	return errors.Join(err, recoveryErr)
}

func (t *diskTrial) breakDisks() {
	t.fault = pick(t, diskFaults...)
	t.victims = []*machine{t.victim()}
	if t.chance(0.3) {
		t.victims = t.machines
	}
	for _, m := range t.victims {
		t.logf("the disk of %s is %s for good", m.name, t.fault)
		m.drive.setFault(t.fault, forever)
	}
	t.disturbances.noteFault()
}

func (t *diskTrial) mendDisks() {
	t.logf("the disks are mended")
	for _, m := range t.victims {
		m.drive.mend()
	}
}

// checkSpared requires that a faulty disk is sent no more data, unless some shard still counts on it.
func (t *diskTrial) checkSpared(m *machine, sizeBefore int) error {
	inSync := slices.ContainsFunc(t.zooKeeper.state.Shards, m.isInSync)
	if !inSync && m.bytesStored() > sizeBefore {
		return fmt.Errorf("%s is out of sync, and its %s disk is given more", m.name, t.fault)
	}
	return nil
}

func (t *diskTrial) isFaulty(node string) bool { return t.machineNamed(node).diskIs(t.fault) }

// checkServiceOf holds a key's shard to what the guarantees promise for as many good disks as it has.
func (t *diskTrial) checkServiceOf(key string) error {
	shards := t.zooKeeper.state.Shards
	s := shards[slices.IndexFunc(shards, func(s cluster.Shard) bool { return s.Holds(hashOf(key)) })]
	goodDisks := len(without(s.Copies, t.isFaulty))
	if goodDisks > 0 && t.isFaulty(s.Primary) {
		return fmt.Errorf("bad service: %s leads with a disk that is %s: %+v", s.Primary, t.fault, s)
	}

	takesData := goodDisks >= t.zooKeeper.currentKeyspace().MinCopies
	takesDeletes := takesData || t.fault == cluster.DiskFull
	if !takesDeletes && t.workload.mayExpire(key) {
		// An expired key is reported gone only once its deletion is visible, which may have to wait for these disks.
		return nil
	}

	c := t.newClient("prober")
	probes := []probe{
		{op: t.workload.wholeRead(key), works: true},
		{op: t.workload.addingWrite(key), works: takesData},
		{op: history.Op{Kind: history.Delete, Key: key}, works: takesDeletes},
	}
	for _, probe := range probes {
		result, ended := c.perform(probe.op, time.Second)
		if !ended || !probe.allows(result.status) {
			return fmt.Errorf("bad service: %d disks are good and the rest %s; %v %s gets status %d (ended: %v): %+v",
				goodDisks, t.fault, probe.op.Kind, key, result.status, ended, s)
		}
	}
	return nil
}

// probe is an operation that must either work, or be refused because of the disks.
type probe struct {
	op    history.Op
	works bool
}

func (p probe) allows(status wire.Status) bool {
	if p.works {
		return status == wire.OK || status == wire.NotFound
	}
	return status == wire.DiskFailing
}
