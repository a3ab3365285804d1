package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/replica"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

var shardID = cluster.ShardID{Keyspace: 1}

// machine is a host with a disk, on which a node runs again and again.
type machine struct {
	*place
	disk      disk
	diskSlow  time.Duration // until when
	diskFails time.Duration
	node      *node
}

func (w *world) machineNamed(name string) *machine {
	return w.machines[slices.IndexFunc(w.machines, func(m *machine) bool { return m.name == name })]
}

// disk holds what has been synced, and follows the rules of the persist package.
type disk struct {
	id                     uint64
	records                []byte
	position               record.Position
	usable, fragile, final bool
}

// store writes up to so many records of the batch's log.
func (d *disk) store(batch *record.Batch, records int) {
	if batch.Wipe {
		*d = disk{id: d.id}
	}
	if d.fragile, d.final = batch.Fragile, false; !d.usable {
		d.records, d.usable, d.position = append(d.records, batch.Snapshot...), batch.Complete, batch.Base
	}
	for _, run := range batch.Log {
		for ; len(run) > 0; records-- {
			if records == 0 {
				return
			}
			size, position := record.Peek(run)
			if position > d.position {
				d.records, d.position = append(d.records, run[:size]...), position
			}
			run = run[size:]
		}
	}
	d.final = batch.Final
}

// region stays readable after its node has died, as a mapping does.
type region struct {
	key    verbs.Key
	memory []byte
}

func (r *region) Key() verbs.Key   { return r.key }
func (r *region) Bytes() []byte    { return r.memory }
func (r *region) Prepare(int, int) {}
func (r *region) Close()           { r.memory = nil }

// node is one run of a server. It wires a replica up as internal/node does.
type node struct {
	process
	machine  *machine
	self     cluster.Member
	started  clock.Instant
	session  *session
	replica  *replica.Replica // nil unless it holds a copy
	regions  []*region        // by key
	view     *cluster.View
	writing  *record.Batch
	stepAt   time.Duration // of the next step that is planned, or 0
	stopping bool
}

func (m *machine) start() {
	n := &node{process: process{place: m.place}, machine: m, started: m.clock(), regions: []*region{nil}}
	n.self, m.node = cluster.Member{Node: m.name, Incarnation: m.id(), Disk: m.disk.id}, n
	if d := &m.disk; !d.usable || (d.fragile && !d.final) {
		*d = disk{id: d.id}
	} else {
		d.final = false
		n.host(d.records, d.position)
	}
	n.session = m.zooKeeper.connect(&n.process, n, n.follow)
	if m.keyspace.Movable() {
		n.keepRenewing()
	}
}

func (n *node) host(records []byte, position record.Position) {
	store := shard.New(func(size int) (shard.Region, error) {
		r := &region{verbs.Key(len(n.regions)), n.allocate(size)}
		n.regions = append(n.regions, r)
		return r, nil
	}, n.id())
	if err := record.Each(records, store.Apply); err != nil {
		panic(err)
	}
	n.replica = replica.New(shardID, store, replication.Options{
		Self: n.self, Started: n.started, Silence: replication.DefaultSilence, Host: n, Loaded: position,
	})
}

func (n *node) follow(view *cluster.View) {
	if n.view = view; len(view.Shards) == 0 || n.stopping {
		return
	}
	switch holds := slices.Contains(view.Shards[0].Copies, n.name); {
	case holds && n.replica == nil:
		n.host(nil, 0)
	case !holds && n.replica != nil:
		n.replica.Stop(n.clock())
		n.replica.Store.Reset()
		n.replica, n.writing, n.machine.disk = nil, nil, disk{id: n.self.Disk}
		n.session.report(nil)
	}
	if n.replica != nil {
		n.replica.Configure(n.clock(), view)
		n.renew()
		n.poke()
	}
}

// handle runs an event of the replica's, and a step after it.
func (n *node) handle(event func()) {
	n.do(func() {
		if n.replica != nil {
			event()
		}
		n.poke()
	})
}

func (n *node) poke() { n.stepIn(20 * time.Microsecond) }

func (n *node) stepIn(d time.Duration) {
	if at := n.now + d; n.stepAt == 0 || at < n.stepAt {
		n.stepAt = at
		n.later(d, func() {
			if n.stepAt == at && n.replica != nil {
				n.step()
			} else if n.stepAt == at {
				n.stepAt = 0
			}
		})
	}
}

func (n *node) step() {
	n.stepAt = 0
	next := n.replica.Step(n.clock(), n.wall())
	if report, changed := n.replica.Report(); changed && !n.stopping {
		n.session.report([]cluster.Report{report})
	}
	if n.stopping && n.replica.Stopped() {
		n.crash()
	} else if next != clock.Never {
		n.stepIn(n.until(next))
	}
}

var errDisk = errors.New("the disk is full")

func (n *node) Store(batch *record.Batch) {
	n.writing = batch
	took := n.delay(2 * time.Millisecond)
	n.later(took+max(n.machine.diskSlow-n.now, 0), func() {
		if n.writing != batch {
			return
		}
		records, err := -1, error(nil)
		if n.now < n.machine.diskFails {
			records, err = n.random.IntN(3), errDisk
		}
		if n.machine.disk.store(batch, records); err != nil {
			n.machine.disk.final = false
		}
		n.writing = nil
		n.replica.Stored(n.clock(), err)
		n.poke()
	})
}

func (n *node) keepRenewing() {
	n.renew()
	n.later(n.keyspace.Tenure()/4, n.keepRenewing)
}

func (n *node) renew() {
	if !n.keyspace.Movable() || n.replica == nil || !n.replica.Leading() {
		return
	}
	config, sent := *n.replica.Shard(), n.clock()
	n.session.up.send(func() {
		if n.session.alive && n.zooKeeper.shard().Version == config.Version {
			n.session.down.send(func() { n.handle(func() { n.replica.Renewed(config.Epoch, sent) }) })
		}
	})
}

// stop is a clean one.
func (n *node) stop() {
	n.do(func() {
		n.stopping = true
		n.session.close()
		if n.replica == nil {
			n.crash()
			return
		}
		n.replica.Stop(n.clock())
		n.poke()
	})
}

// crash ends the process. Of a batch under way, any prefix may have been synced.
func (n *node) crash() {
	if n.dead {
		return
	}
	if n.dead = true; n.writing != nil && n.chance(0.5) {
		n.machine.disk.store(n.writing, n.random.IntN(4))
	}
	// If the power went, no reset tells the others.
	if silent := !n.calm && n.chance(0.3); !silent {
		for _, e := range n.links {
			if e.node == n {
				e.out.send(e.other.reset)
			}
		}
	}
}
