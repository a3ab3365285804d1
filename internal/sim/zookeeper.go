package sim

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/history"
	"github.com/hydradb/hydradb/swat"
)

const sessionTimeout = 3 * time.Second

// zooKeeper is one consistent store. Its clients see it late, and each part of it late by its own amount.
type zooKeeper struct {
	*place
	state    cluster.View // its slices and maps are replaced, never changed
	sessions []*session
}

func (z *zooKeeper) shard() *cluster.Shard { return &z.state.Shards[0] }

// session is a process's connection, which opens a new session when one has expired.
type session struct {
	process  *process
	node     *node // nil for a member of SWAT
	up, down pipe
	onView   func(*cluster.View)

	alive, closed bool
	seat          int // a member's, in this session
	heard         time.Duration
	reports       cluster.Reports
	seen          cluster.View
}

func (z *zooKeeper) connect(p *process, n *node, onView func(*cluster.View)) *session {
	s := &session{process: p, node: n, onView: onView, up: pipe{from: p.place, to: z.place}, down: pipe{from: z.place, to: p.place}}
	if n != nil {
		s.reports.Incarnation = n.self.Incarnation
	}
	z.sessions = append(slices.DeleteFunc(z.sessions, func(s *session) bool { return !s.alive && s.process.dead }), s)
	s.ping()
	return s
}

// ping keeps the session alive, lets it expire, or opens the next.
func (s *session) ping() {
	p := s.process
	z := &p.zooKeeper
	switch reachable := !p.dead && !p.frozen && !s.closed && !p.isCut(p.place, z.place) && !p.isCut(z.place, p.place); {
	case reachable:
		if s.heard = p.now; !s.alive {
			s.open()
		}
	case s.alive && p.now-s.heard > sessionTimeout:
		s.expire()
	}
	if s.alive || !p.dead {
		p.after(sessionTimeout/6, s.ping)
	}
}

func (s *session) open() {
	z, name := &s.process.zooKeeper, s.process.name
	for _, earlier := range z.sessions {
		if earlier.alive && earlier.process.name == name {
			earlier.expire()
		}
	}
	if s.alive = true; s.node == nil {
		s.seat = int(z.id())
		z.state.Swat = append(slices.Clone(z.state.Swat), cluster.Swat{Name: name, PID: s.seat})
	} else {
		z.state.Nodes = append(slices.Clone(z.state.Nodes), cluster.Node{Member: s.node.self})
		slices.SortFunc(z.state.Nodes, func(a, b cluster.Node) int { return strings.Compare(a.Node, b.Node) })
		z.setReports(name, s.reports)
	}
	z.publish(false)
}

func (s *session) expire() {
	z, name := &s.process.zooKeeper, s.process.name
	if !s.alive {
		return
	}
	s.alive = false
	z.state.Swat = slices.DeleteFunc(slices.Clone(z.state.Swat), func(m cluster.Swat) bool { return m.Name == name })
	z.state.Nodes = slices.DeleteFunc(slices.Clone(z.state.Nodes), func(n cluster.Node) bool { return n.Node == name })
	z.setReports(name, cluster.Reports{})
	z.publish(false)
}

func (s *session) close() {
	s.closed = true
	s.up.send(s.expire)
}

func (z *zooKeeper) setReports(node string, reports cluster.Reports) {
	z.state.Reports = maps.Clone(z.state.Reports)
	z.state.Reports[node] = reports
}

func (s *session) report(shards []cluster.Report) {
	s.reports.Shards = shards
	s.up.send(func() {
		if z := &s.process.zooKeeper; s.alive {
			z.setReports(s.process.name, s.reports)
			z.publish(true)
		}
	})
}

func (z *zooKeeper) publish(toSwatOnly bool) {
	state := z.state
	for _, s := range z.sessions {
		if !s.alive || (toSwatOnly && s.node != nil) {
			continue
		}
		s.down.send(func() { s.process.do(func() { s.receive(state) }) })
	}
}

// receive may first show the new state with one part of the old, as a reader of several znodes can.
func (s *session) receive(state cluster.View) {
	if w := s.process.world; !w.calm && w.chance(0.3) {
		mixed := state
		switch w.random.IntN(3) {
		case 0:
			mixed.Nodes = s.seen.Nodes
		case 1:
			mixed.Shards = s.seen.Shards
		default:
			mixed.Reports = s.seen.Reports
		}
		s.onView(&mixed)
	}
	s.seen = state
	s.onView(&state)
}

// swatMember wires a decider up as swat.Member does.
type swatMember struct {
	*process
	session *session
	decider swat.Decider
	view    *cluster.View
	wakeAt  clock.Instant
}

func (w *world) startMember(at *place) *swatMember {
	m := &swatMember{process: &process{place: at}}
	m.session = w.zooKeeper.connect(m.process, nil, func(view *cluster.View) {
		m.view = view
		m.decide()
	})
	return m
}

func (m *swatMember) decide() {
	seat := m.session.seat
	if m.decider.Patience = m.electionPatience; len(m.view.Swat) == 0 || m.view.Swat[0].PID != seat {
		m.decider = swat.Decider{}
		return
	}
	changes, next := m.decider.Decide(m.clock(), m.view)
	for _, change := range changes {
		m.session.up.send(func() { m.zooKeeper.write(seat, change) })
	}
	if next != clock.Never && next != m.wakeAt {
		m.wakeAt = next
		m.later(m.until(next), m.decide)
	}
}

func (z *zooKeeper) write(seat int, change swat.Change) {
	if !slices.ContainsFunc(z.state.Swat, func(m cluster.Swat) bool { return m.PID == seat }) {
		return
	}
	before := z.state.Shards
	z.state.Shards = swat.Apply(before, change)
	if len(before) > 0 && before[0].Version == z.shard().Version {
		return
	}
	z.logf("epoch %d: %s", z.shard().Epoch, change.Why)
	if len(before) > 0 && before[0].Leader() != z.shard().Leader() && z.shard().Primary != "" {
		z.stats.Elections++
		if z.lossAllowed(&before[0]) {
			z.rewind()
		}
	}
	if z.shard().Active {
		z.settleRewinds()
	}
	z.publish(false)
}

// lossAllowed is the durability table, judged by what has really happened to the in-sync set.
func (w *world) lossAllowed(s *cluster.Shard) bool {
	return !slices.ContainsFunc(s.InSync, func(member cluster.Member) bool {
		m := w.machineNamed(member.Node)
		return (m.node.self == member && !m.node.dead) || (m.disk.id == member.Disk && w.keyspace.Durability == cluster.Sync)
	})
}

// rewind lets each key go back, unless this is a cache, which may only forget.
func (w *world) rewind() {
	if w.keyspace.Mode == cluster.Cache {
		return
	}
	w.stats.Rewinds++
	for _, c := range w.clients {
		c.rewound = true
	}
	for _, key := range keys {
		w.rewinds = append(w.rewinds, history.Op{Client: len(w.clients), Kind: history.Rewind, Key: key, Call: w.now})
	}
}

// settleRewinds ends them when a primary serves. Until then, old leases may still show the lost values.
func (w *world) settleRewinds() {
	for _, op := range w.rewinds {
		op.Return = w.now
		w.history = append(w.history, op)
	}
	w.rewinds = nil
}
