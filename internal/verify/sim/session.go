package sim

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const (
	sessionTimeout = 3 * time.Second
	pingInterval   = sessionTimeout / 6
)

// session is a process's connection to ZooKeeper. When it has expired, it opens again as soon as it can.
type session struct {
	zooKeeper *zooKeeper
	process   *process
	node      *node // nil for a member of SWAT
	up        *pipe // to ZooKeeper
	down      *pipe // from ZooKeeper
	onView    func(*cluster.View)

	alive  bool          // ZooKeeper holds its ephemeral znodes.
	closed bool          // The process has ended it for good.
	heard  time.Duration // when ZooKeeper last heard from the process

	// memberID stands for the znode of a member of SWAT. Each opening of the session makes another.
	memberID int
	// reports are a node's latest, which each opening stores again.
	reports cluster.Reports
	// seen is the last state that the process has received.
	seen cluster.View
}

// connect opens a session for a node, or with nil for a member of SWAT.
func (z *zooKeeper) connect(p *process, n *node, onView func(*cluster.View)) *session {
	s := &session{
		zooKeeper: z,
		process:   p,
		node:      n,
		up:        newPipe(p.host, z.host),
		down:      newPipe(z.host, p.host),
		onView:    onView,
	}
	if n != nil {
		s.reports.Incarnation = n.self.Incarnation
	}
	z.sessions = slices.DeleteFunc(z.sessions, (*session).isOver)
	z.sessions = append(z.sessions, s)
	s.keepPinging()
	return s
}

func (s *session) isOver() bool { return !s.alive && s.process.dead }

// keepPinging keeps the session alive, lets it expire, or opens it again.
func (s *session) keepPinging() {
	z := s.zooKeeper
	switch {
	case s.canPing():
		s.heard = z.now
		if !s.alive {
			s.open()
		}
	case z.now-s.heard > sessionTimeout:
		s.expire()
	}
	if !s.isOver() {
		z.after(pingInterval, s.keepPinging)
	}
}

func (s *session) canPing() bool {
	p := s.process
	z := s.zooKeeper
	connected := !z.isCut(p.host, z.host) && !z.isCut(z.host, p.host)
	return connected && !p.dead && !p.frozen && !s.closed
}

// open first ends the session of any earlier process on the same host.
func (s *session) open() {
	z := s.zooKeeper
	name := s.process.name
	for _, earlier := range z.sessions {
		if earlier.process.name == name {
			earlier.expire()
		}
	}
	s.alive = true
	if s.node == nil {
		s.memberID = int(z.newID())
		z.addMember(cluster.Swat{Name: name, PID: s.memberID, Level: cluster.Level})
	} else {
		z.setReports(name, s.reports)
	}
	s.register()
}

// register stores a node's registration as it is now.
func (s *session) register() {
	if s.node != nil && s.alive {
		s.zooKeeper.setNode(s.node.registration())
	}
	s.zooKeeper.publish()
}

// expire does nothing to a session that is not alive.
func (s *session) expire() {
	if !s.alive {
		return
	}
	s.alive = false
	s.zooKeeper.removeEphemerals(s.process.name)
	s.zooKeeper.publish()
}

func (s *session) close() {
	s.closed = true
	s.up.send(s.expire)
}

func (s *session) sendRegistration() { s.up.send(s.register) }

func (s *session) sendReports(shards []cluster.Report) {
	s.reports.Shards = shards
	s.up.send(func() {
		if s.alive {
			s.zooKeeper.setReports(s.process.name, s.reports)
			s.zooKeeper.publishReports()
		}
	})
}

// notify sends a state to the process, if the session is alive.
func (s *session) notify(state cluster.View) {
	if s.alive {
		s.down.send(func() {
			s.process.do(func() { s.receive(state) })
		})
	}
}

// receive may first show the process a torn view, as a reader of several znodes can get.
func (s *session) receive(state cluster.View) {
	if s.process.erratic() && s.process.chance(0.3) {
		s.onView(s.withOneOldPart(state))
	}
	s.seen = state
	s.onView(&state)
}

// withOneOldPart returns a state in which some part is still as the process last saw it.
func (s *session) withOneOldPart(state cluster.View) *cluster.View {
	switch s.process.intN(4) {
	case 0:
		state.Nodes = s.seen.Nodes
	case 1:
		state.Shards = s.seen.Shards
	case 2:
		state.Reports = s.seen.Reports
	default:
		state.Shards = s.withOneOldShard(state.Shards)
	}
	return &state
}

func (s *session) withOneOldShard(shards []cluster.Shard) []cluster.Shard {
	if len(shards) == 0 {
		return nil
	}
	shards = slices.Clone(shards)
	i := s.process.intN(len(shards))
	old := s.seen.Shard(shards[i].ID)
	if old == nil {
		return slices.Delete(shards, i, i+1)
	}
	shards[i] = *old
	return shards
}
