package sim

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// faultInjector strikes at random, until the world is calm. Each fault ends by itself.
type faultInjector struct {
	*world
	// pace is the usual time between two faults.
	pace time.Duration
}

// faults lists what the injector chooses from. A fault that is listed twice is chosen twice as often.
func (f *faultInjector) faults() []func() {
	faults := []func(){
		f.crashNode, f.crashNode, f.crashNode,
		f.stopNode,
		f.freezeNode, f.freezeNode,
		f.isolateNode, f.isolateNode,
		f.cutOneWay, f.cutOneWay,
		f.resetLink,
		f.expireSession,
		f.hinderSwatLeader,
		f.breakDisk,
		f.freezeClient,
		f.garbleRecord,
		f.maybeCrashAll,
		f.rollBackFolder,
	}
	if f.steppingClocks {
		faults = append(faults, f.stepClock, f.stepClock, f.stepClock, f.stepClock)
	}
	return faults
}

// keepInjecting injects one fault now, and plans the next.
func (f *faultInjector) keepInjecting() {
	if f.calm {
		return
	}
	f.disturbances.noteFault()
	inject := pick(f, f.faults()...)
	inject()

	longestPause := 2 * f.pace
	if f.chance(0.3) {
		// A fault that comes so soon finds the code in the middle of dealing with the last one.
		longestPause = 20 * f.latency
	}
	f.after(f.upTo(longestPause), f.keepInjecting)
}

// victim draws a machine for a fault. Half of the time it takes care to draw a primary.
func (w *world) victim() *machine {
	shards := w.zooKeeper.state.Shards
	if len(shards) > 0 && w.chance(0.5) {
		primary := pick(w, shards...).Primary
		if primary != "" {
			return w.machineNamed(primary)
		}
	}
	return pick(w, w.machines...)
}

// span draws how long a fault lasts: from a moment to longer than every time-out.
func (w *world) span() time.Duration {
	longest := pick(w, 50*time.Millisecond, 500*time.Millisecond, 3*time.Second, 12*time.Second)
	return w.upTo(longest)
}

func (f *faultInjector) crashNode() {
	m := f.victim()
	f.logf("%s crashes", m.name)
	m.node.crash()
	if f.chance(0.1) {
		f.logf("%s loses its disk", m.name)
		m.replaceDisk()
	}
	m.restartWhenDead(f.span())
}

func (f *faultInjector) maybeCrashAll() {
	if f.chance(0.5) {
		return
	}
	f.logf("all nodes crash")
	for _, m := range f.machines {
		m.node.crash()
		m.restartWhenDead(f.span())
	}
}

func (f *faultInjector) stopNode() {
	m := f.victim()
	f.logf("%s stops", m.name)
	stop := pick(f, m.node.stop, m.node.leave)
	stop()
	m.restartWhenDead(f.span())
}

func (f *faultInjector) freezeNode() { f.freeze(&f.victim().node.process) }

func (f *faultInjector) freezeClient() { f.freeze(&pick(f, f.clients...).process) }

func (f *faultInjector) freeze(p *process) {
	d := f.span()
	f.logf("%s freezes for %v", p.name, d)
	p.frozen = true
	f.disturbances.prolong(d)
	f.after(d, p.thaw)
}

// isolateNode cuts a node off from most of the other servers, ZooKeeper among them, and from about half of the clients.
func (f *faultInjector) isolateNode() {
	m := f.victim()
	d := f.span()
	maybeCutFrom := func(other *host, probability float64) {
		if other != m.host && f.chance(probability) {
			f.logf("%s and %s are cut apart for %v", m.name, other.name, d)
			f.cutBothWays(m.host, other, d)
		}
	}
	for _, server := range f.servers() {
		maybeCutFrom(server, 0.85)
	}
	for _, c := range f.clients {
		maybeCutFrom(c.host, 0.5)
	}
}

func (f *faultInjector) cutOneWay() {
	from := f.victim().host
	to := pick(f, f.servers()...)
	d := f.span()
	if f.chance(0.5) {
		from, to = to, from
	}
	f.logf("nothing gets from %s to %s for %v", from.name, to.name, d)
	f.cut(from, to, d)
}

func (f *faultInjector) resetLink() {
	if len(f.links) == 0 {
		return
	}
	e := pick(f, f.links...)
	f.logf("the link of %s to %s is reset", e.owner.name, e.other.owner.name)
	e.reset()
	e.sendReset()
}

// garbleRecord always strikes the same machine, since a record that is damaged on every copy is lost.
func (f *faultInjector) garbleRecord() { f.machines[1].damageNextRecord(garbled) }

func (f *faultInjector) expireSession() {
	s := pick(f, f.zooKeeper.sessions...)
	f.logf("the session of %s expires", s.process.name)
	s.expire()
}

// hinderSwatLeader freezes the leader, holds up its writes, or crashes it. With no leader it takes the first member.
func (f *faultInjector) hinderSwatLeader() {
	leader := 0
	if line := f.zooKeeper.state.Swat; len(line) > 0 {
		leader = slices.IndexFunc(f.members, func(m *swatMember) bool { return m.name == line[0].Name })
	}
	m := f.members[leader]
	switch f.intN(3) {
	case 0:
		f.freeze(m.process)
	case 1:
		f.logf("the writes of %s are held up", m.name)
		f.cut(m.host, f.zooKeeper.host, f.span())
	default:
		f.crashMember(leader)
	}
}

func (f *faultInjector) crashMember(i int) {
	m := f.members[i]
	f.logf("%s crashes", m.name)
	m.dead = true
	d := f.span()
	f.disturbances.prolong(d)
	f.after(d, func() {
		if f.members[i] == m {
			f.members[i] = startMember(m.host)
		}
	})
}

func (f *faultInjector) breakDisk() {
	fault := pick(f, diskFaults...)
	d := f.span()
	victims := []*machine{f.victim()}
	if f.chance(0.2) {
		victims = f.machines // They all share one disk.
	}
	for _, m := range victims {
		f.logf("the disk of %s is %s for %v", m.name, fault, d)
		m.drive.setFault(fault, f.now+d)
	}
}

// rollBackFolder copies a node's folder now, and puts the copy back later.
func (f *faultInjector) rollBackFolder() {
	m := f.victim()
	old := m.cloneFolder()
	f.logf("the folder of %s is copied", m.name)
	f.after(f.upTo(5*time.Second), func() {
		if !f.calm && m.diskID == old.diskID {
			f.putFolderBack(m, old)
		}
	})
}

// putFolderBack often crashes the other nodes too, so that the old folder has a chance in an election.
func (f *faultInjector) putFolderBack(m *machine, old folder) {
	f.disturbances.noteFault()
	f.maybeCrashAll()
	m.node.crash()

	// The checks can excuse the old values of a store, but not those of a cache.
	mustBeNoticed := f.keyspace.Mode == cluster.Cache && old.passesForCurrent(f.zooKeeper.state.Shards)
	noticed := f.chance(0.3) || mustBeNoticed
	f.logf("%s crashes, and its folder is put back (noticed: %v)", m.name, noticed)
	f.stats.OldFolders++
	m.putBack(old, noticed)
	m.restartWhenDead(f.upTo(100 * time.Millisecond))
}
