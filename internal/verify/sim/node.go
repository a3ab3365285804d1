package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/diskhealth"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/replication"
)

// machine is a host with a disk, on which a node runs again and again.
type machine struct {
	*place
	diskID    uint64
	disks     map[cluster.ShardID]*disk
	drive     drive
	node      *node
	putBackAt uint64 // runs of the node with lower incarnations have lost some of what they stored
	// flushed holds the copies whose runs have ended in a clean stop, with all of their logs stored.
	flushed map[flush]bool
}

type flush struct {
	member cluster.Member
	shard  cluster.ShardID
}

func (w *world) addMachine() {
	m := &machine{place: w.newPlace(fmt.Sprint("n", len(w.machines)+1)), flushed: map[flush]bool{}}
	w.machines = append(w.machines, m)
	m.replaceDisk()
	m.start()
}

func (m *machine) replaceDisk() {
	m.diskID = m.id()
	m.disks = map[cluster.ShardID]*disk{}
}

func (w *world) machineNamed(name string) *machine {
	return w.machines[slices.IndexFunc(w.machines, func(m *machine) bool { return m.name == name })]
}

// node is one run of a server. It wires replicas up as internal/server/node does.
type node struct {
	process
	machine           *machine
	self              cluster.Member
	started           clock.Instant
	session           *session
	copies            []*hostedCopy
	regions           []*region // by key
	view              *cluster.View
	leaving, stopping bool
	clocks            clockWatch
	monitor           *diskhealth.Monitor
	diskCondition     diskhealth.Condition
}

func (m *machine) start() {
	n := &node{process: process{place: m.place}, machine: m, started: m.clock(), regions: []*region{nil}}
	n.self = cluster.Member{Node: m.name, Incarnation: m.id(), Disk: m.diskID}
	m.node = n
	n.monitor = diskhealth.NewMonitor(m.name, replication.DefaultSilence)
	n.keepCheckingDisk()
	n.clocks.node = n
	n.clocks.keepWatching()
	for _, id := range slices.SortedFunc(maps.Keys(m.disks), cluster.ShardID.Compare) {
		if d := m.disks[id]; !d.usable || (d.fragile && !d.final) {
			delete(m.disks, id)
		} else {
			d.final = false
			n.host(id, d)
		}
	}
	n.session = m.zooKeeper.connect(&n.process, n, n.follow)
	if m.keyspace.Mode == cluster.Cache {
		n.keepRenewing()
	}
}

func (n *node) copyOf(id cluster.ShardID) *hostedCopy {
	if i := slices.IndexFunc(n.copies, func(c *hostedCopy) bool { return c.shard == id }); i >= 0 {
		return n.copies[i]
	}
	return nil
}

func (n *node) follow(view *cluster.View) {
	n.view = view
	if n.stopping {
		return
	}
	n.clocks.follow(view)
	for _, s := range view.Configs() {
		switch c, holds := n.copyOf(s.ID), slices.Contains(s.Copies, n.name); {
		case holds && c == nil:
			n.host(s.ID, &disk{})
		case !holds && c != nil:
			c.drop()
			n.copies = slices.DeleteFunc(n.copies, func(c *hostedCopy) bool { return c.dropped })
			n.sendReports()
		}
	}
	for _, c := range n.copies {
		c.replica.Configure(n.clock(), view)
		c.renew()
		c.poke()
	}
	if n.leaving && view.Running(n.self) && view.Node(n.name).Leaving && !placement.Awaits(view, n.name) {
		n.stop()
	}
}

func (n *node) sendReports() {
	var reports []cluster.Report
	for _, c := range n.copies {
		if c.report != nil {
			reports = append(reports, *c.report)
		}
	}
	slices.SortFunc(reports, func(a, b cluster.Report) int { return a.Shard.Compare(b.Shard) })
	n.session.report(reports)
}

func (n *node) keepRenewing() {
	pause := n.keyspace.Tenure() / 4
	for _, c := range n.copies {
		c.renew()
		if tenure := c.replica.Keyspace().Tenure(); tenure > 0 {
			pause = min(pause, tenure/4)
		}
	}
	n.later(pause, n.keepRenewing)
}

// leave is a stop with a handover.
func (n *node) leave() {
	n.do(func() {
		n.leaving = true
		n.session.up.send(n.session.register)
		n.later(10*time.Second, n.stop)
	})
}

// stop is a clean one.
func (n *node) stop() {
	n.do(func() {
		if n.stopping {
			return
		}
		n.stopping = true
		n.session.close()
		for _, c := range n.copies {
			c.replica.Stop(n.clock())
			c.poke()
		}
		n.maybeExit()
	})
}

func (n *node) maybeExit() {
	if !n.stopping || slices.ContainsFunc(n.copies, func(c *hostedCopy) bool { return !c.replica.Stopped() }) {
		return
	}
	for _, c := range n.copies {
		n.machine.flushed[flush{n.self, c.shard}] = c.replica.Keyspace().Persistent() && c.replica.Err() == nil
	}
	n.crash()
}

// crash ends the process. Of a batch under way, any prefix may have been synced.
func (n *node) crash() {
	if n.dead {
		return
	}
	n.dead = true
	for _, c := range n.copies {
		if c.writing != nil && n.chance(0.5) {
			c.disk.store(c.writing, n.random.IntN(4))
		}
	}
	// If the power went, no reset tells the others.
	if silent := !n.calm && n.chance(0.3); !silent {
		for _, e := range n.links {
			if e.owner.node == n {
				e.out.send(e.other.reset)
			}
		}
	}
}
