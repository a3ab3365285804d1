package sim

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/swat"
)

const (
	faultTime = 10 * time.Second
	peaceTime = time.Second
	// recoveryTime covers the longest fault, and then every wait that the protocol has.
	recoveryTime = 45 * time.Second
)

func newWorld(seed uint64, trace io.Writer) *world {
	return &world{
		random:       rand.New(rand.NewPCG(seed, 0)),
		trace:        trace,
		scenario:     scenario{electionPatience: swat.DefaultPatience, fragmentSize: math.MaxInt},
		wallClocks:   wallClocks{era: 1},
		timesRewound: map[string]int{},
		cuts:         map[[2]*place]time.Duration{},
		visible:      map[cluster.ShardID][]visible{},
		applied:      map[string][]visible{},
	}
}

// build starts the processes.
func (w *world) build(nodes int, keyspace cluster.Keyspace) {
	keyspace.Name = "simulated"
	keyspace.Shards = 1
	z := &w.zooKeeper
	z.place, z.state.Reports = w.newPlace("zookeeper"), map[string]cluster.Reports{}
	_ = z.state.Catalog.Add(keyspace.WithDefaults(nodes, 1))
	z.state.Catalog.Keyspaces[0].Memory = 48 << 20 // which keeps the splits for a node that joins few
	w.keyspace = z.state.Catalog.Keyspaces[0]
	w.promised = w.keyspace.Durability
	for range nodes {
		w.addMachine()
	}
	for i := range 2 {
		w.members = append(w.members, w.startMember(w.newPlace(fmt.Sprint("swat", i+1))))
	}
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

// Run simulates one seed, and returns the breach that it found, if any. With a trace it tells the story.
func Run(seed uint64, trace io.Writer) (stats Stats, err error) {
	w := newWorld(seed, trace)
	defer w.release()
	defer func() {
		if failure := recover(); failure != nil && trace == nil {
			err = fmt.Errorf("panic: %v", failure)
		} else if failure != nil {
			panic(failure)
		}
	}()
	w.chooseScenario(seed)
	w.goThroughFaults(seed)
	err = w.recover()
	if err == nil {
		w.workInPeace()
	}
	if err == nil && w.promised != cluster.None && w.diskTrial {
		err = w.endureDisks()
	}
	err = errors.Join(err, w.check())
	return w.stats, err
}

// goThroughFaults starts the cluster, and runs its clients and operators until the faults have stopped.
func (w *world) goThroughFaults(seed uint64) {
	if w.firstError != 0 {
		w.commonError = w.firstError
		w.after(w.upTo(faultTime), w.correctAllClocks)
	}
	w.build(max(w.keyspace.Copies, 3), w.keyspace)
	w.logf("seed %d: %v, %+v", seed, w.traits(), w.keyspace)

	working := true
	for i, writeShare := range []float64{0, 0.3, 0.9, 0.9} {
		c := w.newClient(fmt.Sprint("c", i+1))
		if !w.faultless {
			c.timeout = pick(w, 2*time.Second, defaultTimeout, defaultTimeout)
		}
		pace := pick(w, 15*time.Millisecond, 40*time.Millisecond, 150*time.Millisecond)
		c.work(writeShare, pace, func() bool { return working })
	}
	if w.chance(0.1) {
		w.after(time.Second, w.addBallast)
	}
	if w.reshaping {
		w.edit(func(_ *cluster.Keyspace, p *cluster.Placement) {
			p.DeadAfter = 2 * time.Second
			p.Rate = 1 << 20
		})
		w.after(200*time.Millisecond+w.upTo(time.Second), w.reshape)
	}
	if w.changingTerms {
		w.after(w.upTo(2*time.Second), w.changeTerms)
	}
	if !w.faultless {
		w.after(w.upTo(time.Second), func() {
			w.injectFaults(pick(w, 300*time.Millisecond, time.Second, 3*time.Second))
		})
	}
	w.run(faultTime)
	w.calm = true
	w.edit(func(_ *cluster.Keyspace, p *cluster.Placement) { p.Draining = nil })
	w.run(time.Second)
	working = false
}

// workInPeace runs clients on a cluster that has recovered, where nothing excuses a failure or a late expiry.
func (w *world) workInPeace() {
	w.runUntil(recoveryTime, w.undisturbed)
	working := true
	for _, writeShare := range []float64{0.1, 0.3} {
		w.newClient("peaceful").work(writeShare, 20*time.Millisecond, func() bool { return working })
	}
	w.run(peaceTime)
	working = false
	w.runUntil(recoveryTime, w.clientsRest)
}

func (w *world) clientsRest() bool {
	return !slices.ContainsFunc(w.clients, func(c *simClient) bool { return c.current != nil })
}

// addBallast makes snapshots take several pieces.
func (w *world) addBallast() {
	for i := range 12 {
		key := fmt.Append(nil, "ballast", i)
		w.clients[0].postWrite(wire.Request{Op: wire.OpSet, Key: key, Value: make([]byte, 20<<10)})
	}
}

func (w *world) whole() bool {
	view := &w.zooKeeper.state
	return w.ready() && !slices.ContainsFunc(w.machines, func(m *machine) bool {
		badDisk := m.drive.faultUntil > w.now || m.node.diskCondition.State != cluster.DiskGood
		return !view.Running(m.node.self) || m.node.dead || m.node.frozen || m.node.leaving || m.node.stopping || badDisk
	})
}

// ready and even are slow, so they keep their answers for as long as ZooKeeper has not changed.
func (w *world) ready() bool {
	z := &w.zooKeeper
	return z.ready.get(z.published, func() bool { return z.state.Ready(&w.keyspace) })
}

func (w *world) even() bool {
	z := &w.zooKeeper
	return z.idle.get(z.published, func() bool { return placement.Idle(&z.state) })
}

// memo is an answer about one version of ZooKeeper's state.
type memo struct {
	version int
	answer  bool
}

func (m *memo) get(version int, compute func() bool) bool {
	if m.version != version {
		*m = memo{version: version, answer: compute()}
	}
	return m.answer
}

// recover checks that the shards become whole once the faults are over, serve, and have equal copies.
func (w *world) recover() error {
	healed := w.now
	for _, until := range w.cuts {
		healed = max(healed, until)
	}
	w.run(healed - w.now)
	settled := func() bool {
		return w.clientsRest() && w.whole() && w.even()
	}
	for deadline := w.now + 3*recoveryTime; w.now < deadline; {
		if !w.runUntil(recoveryTime, settled) && !w.operate() {
			break
		}
		if settled() && w.exercise() {
			var err error
			for _, s := range w.zooKeeper.state.Shards {
				err = errors.Join(err, w.compareCopies(&s))
			}
			return err
		}
	}
	return fmt.Errorf("no recovery after the faults: %+v, with the reports %+v", w.zooKeeper.state.Shards, w.zooKeeper.state.Reports)
}

// perform runs one operation, for a limited time. One that times out has not ended.
func (c *simClient) perform(op history.Op, limit time.Duration) (result outcome, ended bool) {
	c.timeout = limit
	c.do(func() {
		c.start(op, func(o outcome) {
			result = o
			ended = true
		})
	})
	c.runUntil(2*limit, func() bool { return ended })
	return result, ended && !result.timedOut
}

// exercise reads and writes each key, and reports whether that worked and the shard is still whole.
func (w *world) exercise() bool {
	c := w.newClient("last")
	published := w.zooKeeper.published
	for _, key := range keys {
		for _, op := range []history.Op{w.wholeRead(key), w.addingWrite(key)} {
			result, ended := c.perform(op, recoveryTime)
			if !ended || result.status > wire.NotFound {
				return false
			}
		}
	}
	w.run(300 * time.Millisecond)
	return w.whole() && w.zooKeeper.published == published
}
