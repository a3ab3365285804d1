// Package sim runs the shipped replication, shard and SWAT code in a simulated world, where one seed
// decides every delay and fault. Network, clocks, disks, ZooKeeper and clients are models.
package sim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// world is all that exists in one run. It has one keyspace, which starts with one shard.
type world struct {
	random *rand.Rand
	now    time.Duration // true time, which no process can read
	events events
	trace  io.Writer

	scenario
	wallClocks
	calm bool // no more faults come, and no delay is unusual

	zooKeeper zooKeeper
	machines  []*machine
	members   []*swatMember
	clients   []*simClient
	links     []*end
	cuts      map[[2]*place]time.Duration // until when nothing passes from one place to another

	visible  map[cluster.ShardID][]visible // under a serving lease
	applied  map[string][]visible          // by key, with or without a lease
	history  []history.Op
	failures []*operation // whether or not their outcomes are known
	rewinds  []history.Op // under way
	// forgotten are attempts that may have been applied before a rewind, which let their retries be applied again.
	forgotten    []history.Op
	superseded   []history.Op   // attempts that were logged and then dropped, so that their retries were logged again
	timesRewound map[string]int // by key
	// promised is the durability that an operator may count on: the weakest asked for since all shards last had one.
	promised     cluster.Durability
	disturbances disturbances
	firstBreach  error // of the rules that are checked as the run goes

	borrowed []*[]byte
	lastID   uint64
	stats    Stats
}

// breach notes an error, unless that is nil.
func (w *world) breach(err error) {
	if w.firstBreach == nil {
		w.firstBreach = err
	}
}

// erratic reports whether messages are now and then lost or very late.
func (w *world) erratic() bool { return !w.calm && !w.faultless }

type event struct {
	at    time.Duration
	order uint64
	run   func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(any)     {} // callers append and shrink the slice themselves, which spares an allocation
func (e *events) Pop() any     { return nil }

func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || (e[i].at == e[j].at && e[i].order < e[j].order)
}

func (w *world) id() uint64 {
	w.lastID++
	return w.lastID
}

func (w *world) after(d time.Duration, run func()) {
	w.events = append(w.events, event{at: w.now + d, order: w.id(), run: run})
	heap.Push(&w.events, nil)
}

// runUntil stops when done holds or after limit, and reports which.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	for end := w.now + limit; !done(); {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = end
			return false
		}
		heap.Pop(&w.events)
		next := w.events[len(w.events)-1]
		w.events = w.events[:len(w.events)-1]
		w.now = next.at
		next.run()
	}
	return true
}

func (w *world) run(d time.Duration) { w.runUntil(d, func() bool { return false }) }

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%8.3f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(d))) + 1
}

// delay is about typical, and now and then as long as a lease or more.
func (w *world) delay(typical time.Duration) time.Duration {
	if w.erratic() && w.chance(0.004) {
		return w.upTo(3 * w.keyspace.Lease)
	}
	return typical/2 + w.upTo(typical)
}

// place is a host, with its own clocks.
type place struct {
	*world
	name      string
	rate      float64
	boot      time.Duration
	wallSkew  time.Duration
	wallError time.Duration // while its clock alone is wrong
}

func (w *world) newPlace(name string) *place {
	p := &place{world: w, name: name, rate: 1, boot: time.Hour}
	if !w.calm {
		// The extremes are just under 5% apart.
		p.rate = []float64{0.976, 1, 1.024}[w.random.IntN(3)]
		p.boot, p.wallSkew = w.upTo(1000*time.Hour), w.upTo(wallSkew)
	}
	return p
}

func (p *place) clock() clock.Instant {
	return clock.Instant(p.boot + time.Duration(float64(p.now)*p.rate))
}

// commonWall is the time that the wall clocks are near, in Unix milliseconds.
func (w *world) commonWall() int64 { return (w.now + w.commonError).Milliseconds() + 1e12 }

func (p *place) wall() int64 { return p.commonWall() + (p.wallSkew + p.wallError).Milliseconds() }

// until returns the true time after which the place's clock has reached t.
func (p *place) until(t clock.Instant) time.Duration {
	return time.Duration(float64(max(t.Sub(p.clock()), 0))/p.rate) + time.Microsecond
}

// process is one run of a program.
type process struct {
	*place
	dead    bool
	frozen  bool
	backlog []func() // what came while it was frozen
}

// do runs f in the process, once that can run.
func (p *process) do(f func()) {
	switch {
	case p.dead:
	case p.frozen:
		p.backlog = append(p.backlog, f)
	default:
		f()
	}
}

func (p *process) later(d time.Duration, f func()) { p.after(d, func() { p.do(f) }) }

// sendTo runs f in another process, after a message that keeps no order with others has got there.
func (p *process) sendTo(other *process, f func()) {
	(&pipe{from: p.place, to: other.place}).send(func() { other.do(f) })
}

func (p *process) thaw() {
	backlog := p.backlog
	p.frozen = false
	p.backlog = nil
	for _, f := range backlog {
		p.do(f)
	}
}

// pipe delivers in order, like a reliable connection: what a partition holds up arrives after it.
type pipe struct {
	from, to *place
	waiting  []func()
}

func (p *pipe) send(arrive func()) {
	p.waiting = append(p.waiting, arrive)
	p.from.after(p.from.delay(p.from.latency), p.deliver)
}

func (p *pipe) deliver() {
	w := p.from.world
	if until := w.cuts[[2]*place{p.from, p.to}]; until > w.now {
		w.after(min(until-w.now, time.Second), p.deliver)
		return
	}
	arrive := p.waiting[0]
	p.waiting = p.waiting[1:]
	arrive()
}

func (w *world) isCut(from, to *place) bool { return w.cuts[[2]*place{from, to}] > w.now }
