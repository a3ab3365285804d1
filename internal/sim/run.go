package sim

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/history"
	"github.com/hydradb/hydradb/internal/placement"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/swat"
)

const (
	faultTime = 10 * time.Second
	// recoveryTime covers the longest fault, and then every wait that the protocol has.
	recoveryTime = 45 * time.Second
)

func newWorld(seed uint64, trace io.Writer) *world {
	return &world{
		random: rand.New(rand.NewPCG(seed, 0)), trace: trace, electionPatience: swat.DefaultPatience,
		cuts: map[[2]*place]time.Duration{}, visible: map[cluster.ShardID][]visible{},
	}
}

// build starts the processes.
func (w *world) build(nodes int, keyspace cluster.Keyspace) {
	keyspace.Name, keyspace.Shards = "simulated", 1
	z := &w.zooKeeper
	z.place, z.state.Reports = w.newPlace("zookeeper"), map[string]cluster.Reports{}
	_ = z.state.Catalog.Add(keyspace.WithDefaults(nodes, 1))
	z.state.Catalog.Keyspaces[0].Memory = 48 << 20 // which keeps the splits for a node that joins few
	w.keyspace = z.state.Catalog.Keyspaces[0]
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
	w.latency = pick(w, 50*time.Microsecond, time.Millisecond, 10*time.Millisecond)
	w.electionPatience = pick(w, swat.DefaultPatience, swat.DefaultPatience, 20*time.Millisecond) // safety must not rest on it
	w.ringSize, w.lingering = pick(w, 2, 8, 1000), w.chance(0.5)
	keyspace := cluster.Keyspace{
		Mode: pick(w, cluster.Store, cluster.Store, cluster.Store, cluster.Cache), Copies: pick(w, 1, 2, 3, 3, 3, 3, 4),
		MinCopies: pick(w, 0, 0, 1), Durability: pick(w, cluster.None, cluster.Async, cluster.Sync), StrictAcks: seed%8 == 3,
	}
	w.build(max(keyspace.Copies, 3), keyspace)
	w.logf("seed %d: %+v, latency %v", seed, w.keyspace, w.latency)

	working := true
	for i, writeShare := range []float64{0, 0.3, 0.9, 0.9} {
		c := w.newClient(fmt.Sprint("c", i+1))
		c.patience = pick(w, 60*time.Millisecond, 300*time.Millisecond)
		c.work(writeShare, pick(w, 15*time.Millisecond, 40*time.Millisecond, 150*time.Millisecond), func() bool { return working })
	}
	if w.chance(0.1) {
		w.after(time.Second, w.addBallast)
	}
	if seed%2 == 0 {
		w.edit(func(_ *cluster.Keyspace, p *cluster.Placement) { p.DeadAfter, p.Rate = 2*time.Second, 1<<20 })
		w.after(200*time.Millisecond+w.upTo(time.Second), w.reshape)
	}
	w.after(w.upTo(time.Second), func() { w.injectFaults(pick(w, 300*time.Millisecond, time.Second, 3*time.Second)) })
	w.run(faultTime)
	w.calm = true
	w.edit(func(_ *cluster.Keyspace, p *cluster.Placement) { p.Draining = nil })
	w.run(time.Second)
	working = false
	err = w.recover()
	if err == nil && w.keyspace.Persistent() && seed%5 == 0 {
		err = w.endureDisks()
	}
	return w.stats, errors.Join(err, w.check(), w.tooOld)
}

// addBallast makes snapshots take several pieces.
func (w *world) addBallast() {
	c, primary := w.clients[0], &route{target: w.victim().node, shard: cluster.Shard{ID: cluster.ShardID{Keyspace: 1}}}
	for i := range 12 {
		req := wire.Request{Op: wire.OpSet, Caller: w.id(), Key: fmt.Append(nil, "ballast", i), Value: make([]byte, 20<<10)}
		c.ask(primary, req, func(*wire.Reply) {}, func() {})
	}
}

func (w *world) whole() bool {
	view := &w.zooKeeper.state
	return view.Ready(&w.keyspace) && !slices.ContainsFunc(w.machines, func(m *machine) bool {
		badDisk := m.drive.faultUntil > w.now || m.node.diskCondition.State != cluster.DiskGood
		return !view.Running(m.node.self) || m.node.dead || m.node.frozen || m.node.leaving || m.node.stopping || badDisk
	})
}

// even is slow, so it keeps its answer for as long as ZooKeeper has not changed.
func (w *world) even() bool {
	z := &w.zooKeeper
	if z.judged != z.published {
		z.judged, z.idle = z.published, placement.Idle(&z.state)
	}
	return z.idle
}

// recover checks that the shards become whole once the faults are over, serve, and have equal copies.
func (w *world) recover() error {
	healed := w.now
	for _, until := range w.cuts {
		healed = max(healed, until)
	}
	w.run(healed - w.now)
	settled := func() bool {
		return w.whole() && w.even() && !slices.ContainsFunc(w.clients, func(c *simClient) bool { return c.op != nil })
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

// perform runs one operation, for a limited time.
func (c *simClient) perform(kind history.Kind, key string, value int64, limit time.Duration) (op history.Op, status wire.Status, ended bool) {
	c.do(func() {
		c.start(kind, key, value, func(o history.Op, s wire.Status) { op, status, ended = o, s, true })
	})
	c.runUntil(limit, func() bool { return ended })
	return op, status, ended
}

// exercise reads and writes each key, and reports whether that worked and the shard is still whole.
func (w *world) exercise() bool {
	c, published := w.newClient("last"), w.zooKeeper.published
	for _, key := range keys {
		for _, kind := range []history.Kind{history.Get, history.Incr} {
			if _, status, ended := c.perform(kind, key, 0, recoveryTime); !ended || status > wire.NotFound {
				return false
			}
		}
	}
	w.run(300 * time.Millisecond)
	return w.whole() && w.zooKeeper.published == published
}

func (w *world) compareCopies(s *cluster.Shard) error {
	if want := w.zooKeeper.state.Catalog.Keyspaces[0].Copies; len(s.InSync) != want {
		return fmt.Errorf("%d copies were asked for: %+v", want, *s)
	}
	var first []string
	for i, member := range s.InSync {
		var content []string
		records, _ := w.machineNamed(member.Node).node.copyOf(s.ID).replica.Store.Snapshot()(nil, 1<<30)
		_ = record.Each(records, func(r *record.Record) error {
			content = append(content, fmt.Sprintf("%d %v %q %.20q %v", r.Kind, r.Position, r.Key, r.Value, r.Outcome))
			return nil
		})
		if slices.Sort(content); i == 0 {
			first = content
		} else if !slices.Equal(first, content) {
			return fmt.Errorf("the copies differ: the primary has %v, and %s has %v", first, member.Node, content)
		}
	}
	return nil
}

func (w *world) check() error {
	w.settleRewinds(&cluster.Shard{Last: math.MaxUint32})
	for _, c := range w.clients {
		if c.op != nil && c.op.Kind != history.Get {
			c.op.Unknown = true
			w.history = append(w.history, *c.op)
		}
	}
	breaches := history.Check(w.history, w.keyspace.Mode == cluster.Cache)
	if len(breaches) == 0 {
		return nil
	}
	for _, op := range breaches[0].Ops {
		w.logf("%v", op)
	}
	return breaches[0]
}

// A store's first data segment is large and mostly untouched, so runs pass those on.
var spareMemory = sync.Pool{New: func() any { return new(make([]byte, pooledSize)) }}

const pooledSize = 1 << 20

func (w *world) allocate(size int) []byte {
	if size != pooledSize {
		return make([]byte, size)
	}
	memory := spareMemory.Get().(*[]byte)
	w.borrowed = append(w.borrowed, memory)
	return *memory
}

func (w *world) release() {
	for _, memory := range w.borrowed {
		clear(*memory)
		spareMemory.Put(memory)
	}
}
