package sim

import (
	"slices"
	"time"
)

// injectFaults does one random thing now, and plans the next, until the world is calm.
func (w *world) injectFaults(pace time.Duration) {
	if w.calm {
		return
	}
	faults := []func(){
		w.crashNode, w.crashNode, w.crashNode, w.stopNode, w.freezeNode, w.freezeNode,
		w.isolate, w.isolate, w.cutOneWay, w.cutOneWay, w.resetLink,
		w.expireSession, w.upsetSwat, w.upsetDisk, w.freezeClient, w.garbleRecord, w.crashAll, w.rollBackFolder,
	}
	if w.steppingClocks {
		faults = append(faults, w.stepClock, w.stepClock, w.stepClock, w.stepClock)
	}
	w.disturb()
	pick(w, faults...)()
	// Faults that come close together find the code in the middle of dealing with one.
	if w.chance(0.3) {
		w.after(w.upTo(20*w.latency), func() { w.injectFaults(pace) })
	} else {
		w.after(w.upTo(2*pace), func() { w.injectFaults(pace) })
	}
}

// victim is the primary as often as all others together.
func (w *world) victim() *machine {
	if shards := w.zooKeeper.state.Shards; len(shards) > 0 && w.chance(0.5) {
		if primary := pick(w, shards...).Primary; primary != "" {
			return w.machineNamed(primary)
		}
	}
	return w.machines[w.random.IntN(len(w.machines))]
}

// span is from a blink to longer than every time-out.
func (w *world) span() time.Duration {
	return w.upTo([]time.Duration{50 * time.Millisecond, 500 * time.Millisecond, 3 * time.Second, 12 * time.Second}[w.random.IntN(4)])
}

func (m *machine) restartWhenDead(pause time.Duration) {
	n := m.node
	m.after(pause, func() {
		switch {
		case m.node != n:
		case n.dead:
			m.logf("%s starts", m.name)
			m.start()
		default:
			m.restartWhenDead(100 * time.Millisecond)
		}
	})
}

func (w *world) crashNode() {
	m := w.victim()
	w.logf("%s crashes", m.name)
	m.node.crash()
	if w.chance(0.1) {
		w.logf("%s loses its disk", m.name)
		m.replaceDisk()
	}
	m.restartWhenDead(w.span())
}

func (w *world) crashAll() {
	if w.chance(0.5) {
		return
	}
	w.logf("all nodes crash")
	for _, m := range w.machines {
		m.node.crash()
		m.restartWhenDead(w.span())
	}
}

func (w *world) stopNode() {
	m := w.victim()
	w.logf("%s stops", m.name)
	pick(w, m.node.stop, m.node.leave)()
	m.restartWhenDead(w.span())
}

func (w *world) freeze(p *process) {
	d := w.span()
	w.logf("%s freezes for %v", p.name, d)
	p.frozen = true
	w.prolongDisturbance(d)
	w.after(d, p.thaw)
}

func (w *world) freezeNode()   { w.freeze(&w.victim().node.process) }
func (w *world) freezeClient() { w.freeze(&w.clients[w.random.IntN(len(w.clients))].process) }

func (w *world) cut(from, to *place, d time.Duration) {
	w.prolongDisturbance(d)
	w.cuts[[2]*place{from, to}] = max(w.cuts[[2]*place{from, to}], w.now+d)
}

func (w *world) servers() []*place {
	places := []*place{w.zooKeeper.place}
	for _, m := range w.machines {
		places = append(places, m.place)
	}
	return places
}

// isolate cuts a node off from some of the others, and from ZooKeeper or not. Clients may stay with it.
func (w *world) isolate() {
	m := w.victim()
	d := w.span()
	others := w.servers()
	for _, c := range w.clients {
		others = append(others, c.place)
	}
	for i, other := range others {
		if other != m.place && w.chance(0.5+0.35*float64(min(max(len(w.machines)+1-i, 0), 1))) {
			w.logf("%s and %s are cut apart for %v", m.name, other.name, d)
			w.cut(m.place, other, d)
			w.cut(other, m.place, d)
		}
	}
}

func (w *world) cutOneWay() {
	servers := w.servers()
	from, to, d := w.victim().place, servers[w.random.IntN(len(servers))], w.span()
	if w.chance(0.5) {
		from, to = to, from
	}
	w.logf("nothing gets from %s to %s for %v", from.name, to.name, d)
	w.cut(from, to, d)
}

func (w *world) resetLink() {
	if len(w.links) > 0 {
		e := w.links[w.random.IntN(len(w.links))]
		w.logf("the link of %s to %s is reset", e.owner.name, e.other.owner.name)
		e.reset()
		e.out.send(e.other.reset)
	}
}

func (m *machine) damageNextRecord(how damage) {
	for _, e := range m.links {
		if e.owner.node == m.node {
			e.damage = how
		}
	}
}

// garbleRecord spares all nodes but one: a record that is damaged on every copy is lost.
func (w *world) garbleRecord() { w.machines[1].damageNextRecord(garbled) }

func (w *world) expireSession() {
	s := w.zooKeeper.sessions[w.random.IntN(len(w.zooKeeper.sessions))]
	w.logf("the session of %s expires", s.process.name)
	s.expire()
}

func (w *world) upsetSwat() {
	leader := 0
	if seats := w.zooKeeper.state.Swat; len(seats) > 0 {
		leader = slices.IndexFunc(w.members, func(m *swatMember) bool { return m.name == seats[0].Name })
	}
	switch m := w.members[leader]; w.random.IntN(3) {
	case 0:
		w.freeze(m.process)
	case 1:
		w.logf("the writes of %s are held up", m.name)
		w.cut(m.place, w.zooKeeper.place, w.span())
	default:
		w.logf("%s crashes", m.name)
		m.dead = true
		d := w.span()
		w.prolongDisturbance(d)
		w.after(d, func() {
			if w.members[leader] == m {
				w.members[leader] = w.startMember(m.place)
			}
		})
	}
}
