package sim

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/swat"
)

// swatMember wires a decider up as swat.Member does.
type swatMember struct {
	*process
	session *session
	view    *cluster.View
	decider swat.Decider
	// wakeAt is the last time that a timer was set for.
	wakeAt clock.Instant
}

func startMember(at *host) *swatMember {
	m := &swatMember{process: &process{host: at}}
	m.session = at.zooKeeper.connect(m.process, nil, m.follow)
	return m
}

func (m *swatMember) follow(view *cluster.View) {
	m.view = view
	m.decide()
}

// decide sends the decider's changes to ZooKeeper, if the member leads as far as it knows.
func (m *swatMember) decide() {
	id := m.session.memberID
	view := m.view
	leads := len(view.Swat) > 0 && view.Swat[0].PID == id
	if !leads {
		m.decider = swat.Decider{} // A new leader carries on from ZooKeeper alone.
		return
	}

	m.decider.Patience = m.electionPatience
	changes, next := m.decider.Decide(m.clock(), view)
	for _, change := range changes {
		m.session.up.send(func() { m.zooKeeper.maybeApply(id, view, change) })
	}
	if next != clock.Never && next != m.wakeAt {
		m.wakeAt = next
		m.later(m.until(next), m.decide)
	}
}
