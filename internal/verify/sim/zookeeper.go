package sim

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/swat"
)

const sessionTimeout = 3 * time.Second

// zooKeeper is one consistent store. Its clients see it late, and each part of it late by its own amount.
type zooKeeper struct {
	*place
	state    cluster.View // its slices and maps are replaced, never changed
	sessions []*session

	published   int // changes, other than of reports
	ready, idle memo
}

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
		s.heard = p.now
		if !s.alive {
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
	z := &s.process.zooKeeper
	name := s.process.name
	for _, earlier := range z.sessions {
		if earlier.alive && earlier.process.name == name {
			earlier.expire()
		}
	}
	s.alive = true
	if s.node == nil {
		s.seat = int(z.id())
		z.state.Swat = append(slices.Clone(z.state.Swat), cluster.Swat{Name: name, PID: s.seat, Level: cluster.Level})
	} else {
		z.setReports(name, s.reports)
	}
	s.register()
}

func (s *session) register() {
	z := &s.process.zooKeeper
	if s.node != nil && s.alive {
		z.state.Nodes = slices.DeleteFunc(slices.Clone(z.state.Nodes), func(n cluster.Node) bool { return n.Node == s.node.name })
		self := cluster.Node{
			Member:    s.node.self,
			Addr:      s.node.name,
			Level:     cluster.Level,
			Leaving:   s.node.leaving,
			DiskState: s.node.diskCondition.State,
		}
		z.state.Nodes = append(z.state.Nodes, self)
		slices.SortFunc(z.state.Nodes, func(a, b cluster.Node) int { return strings.Compare(a.Node, b.Node) })
	}
	z.publish(false)
}

func (s *session) expire() {
	z := &s.process.zooKeeper
	name := s.process.name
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
	if !toSwatOnly {
		z.published++
	}
	for _, s := range z.sessions {
		if !s.alive || (toSwatOnly && s.node != nil) {
			continue
		}
		s.down.send(func() { s.process.do(func() { s.receive(state) }) })
	}
}

// receive may first show the new state with one part of the old, as a reader of several znodes can.
func (s *session) receive(state cluster.View) {
	if w := s.process.world; w.erratic() && w.chance(0.3) {
		mixed := state
		switch w.random.IntN(4) {
		case 3:
			mixed.Shards = s.withOneOldShard(state.Shards)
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

func (s *session) withOneOldShard(shards []cluster.Shard) []cluster.Shard {
	if len(shards) == 0 {
		return nil
	}
	shards = slices.Clone(shards)
	i := s.process.random.IntN(len(shards))
	if old := s.seen.Shard(shards[i].ID); old != nil {
		shards[i] = *old
		return shards
	}
	return slices.Delete(shards, i, i+1)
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
	m.decider.Patience = m.electionPatience
	if len(m.view.Swat) == 0 || m.view.Swat[0].PID != seat {
		m.decider = swat.Decider{}
		return
	}
	changes, next := m.decider.Decide(m.clock(), m.view)
	decidedOn := m.view
	for _, change := range changes {
		m.session.up.send(func() { m.zooKeeper.write(seat, decidedOn, change) })
	}
	if next != clock.Never && next != m.wakeAt {
		m.wakeAt = next
		m.later(m.until(next), m.decide)
	}
}

func (z *zooKeeper) write(seat int, decidedOn *cluster.View, change swat.Change) {
	if !slices.ContainsFunc(z.state.Swat, func(m cluster.Swat) bool { return m.PID == seat }) {
		return
	}
	if decidedOn.ChangesTerms(&change.Shard) && decidedOn.Catalog.Revision != z.state.Catalog.Revision {
		return
	}
	before := z.state.Shard(change.Shard.ID)
	z.state.Shards = swat.Apply(z.state.Shards, change)
	after := z.state.Shard(change.Shard.ID)
	if before != nil && before.Version == after.Version {
		return
	}
	if len(z.state.Shards) > 1 {
		z.logf("shard %d, epoch %d: %s", after.ID.Index, after.Epoch, change.Why)
	} else {
		z.logf("epoch %d: %s", after.Epoch, change.Why)
	}
	if before != nil {
		z.observe(before, after)
	}
	z.settlePromise()
	z.publish(false)
}

func (w *world) observe(before, after *cluster.Shard) {
	dropped := len(after.InSync) < len(before.InSync) && len(after.Copies) == len(before.Copies)
	delaysLinger := !w.faultless && w.now < faultTime+noticeTime
	if dropped && (delaysLinger || w.electionPatience < swat.DefaultPatience) {
		w.disturb() // unusual delays are enough for that, and so is a SWAT that hardly waits for reports
	}
	switch {
	case before.Leader() != after.Leader() && after.Primary != "":
		w.stats.Elections++
		if after.Primary == after.Successor {
			w.stats.Handovers++
		}
		lease := after.Assured(&w.zooKeeper.state.Catalog.Keyspaces[0]).Lease
		w.elections = append(w.elections, history.Span{From: w.now, To: w.now + lease})
		w.allowForLoss(before, after.Primary)
	case before.Last != after.Last:
		w.stats.Splits++
	case before.Move.To != "" && after.Move.To == "" && slices.Contains(after.Copies, before.Move.To):
		w.stats.Moves++
	}
	if after.Active {
		w.settleRewinds(after)
	}
}
