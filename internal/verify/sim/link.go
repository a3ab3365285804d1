package sim

import (
	"bytes"
	"errors"
	"slices"

	"github.com/hydradb/hydradb/replication"
)

// The kinds of log messages that the statistics count.
const (
	kindResume        = 1
	kindRecords       = 2
	kindSnapshotBegin = 3
)

var errReset = errors.New("connection reset")

// end is one end of a replication link. Writes land in its rings whether or not its process runs.
type end struct {
	owner *hostedCopy
	other *end
	out   pipe

	log             []fragment // landed here
	control         [][]byte   // likewise
	partial         []byte     // the fragments that have been taken of the next message
	revoked, closed bool
	err             error
	damage          damage // what happens to the next records that land here
	stuck           bool

	staged         []fragment
	marked, landed uint64
	credits        int // for how many fragments the other ring has room
}

// fragment is what takes one place in a ring. A message may be larger than the ring, which it then drains through.
type fragment struct {
	bytes []byte
	mark  uint64 // of its message, if it is the last of that; otherwise 0
	kind  byte   // of its message
}

type damage uint8

const (
	intact  damage = iota
	garbled        // the message arrives, and makes no sense
	unseen         // its frame never checks, and blocks the ring
)

func (c *hostedCopy) Dial(peer replication.Peer, epoch uint32) {
	target := c.machineNamed(peer.Node)
	there := &pipe{from: c.place, to: target.place}
	back := &pipe{from: target.place, to: c.place}
	there.send(func() {
		callee := target.node.copyOf(peer.Shard)
		if callee == nil || callee.dead || callee.self != peer.Member {
			back.send(func() { c.handle(func() { c.replica.Dialed(c.clock(), peer, epoch, nil) }) })
			return
		}
		ours := &end{owner: c, out: *there, credits: c.ringSize}
		theirs := &end{owner: callee, out: *back}
		ours.other = theirs
		theirs.other = ours
		c.links = append(slices.DeleteFunc(c.links, func(e *end) bool { return e.closed }), ours, theirs)
		callee.handle(func() { callee.replica.Accept(callee.clock(), c.self, epoch, theirs) })
		theirs.out.send(func() {
			if c.dead {
				ours.Close()
			}
			c.handle(func() { c.replica.Dialed(c.clock(), peer, epoch, ours) })
		})
	})
}

// write lands something at the other end, unless that has been revoked.
func (e *end) write(land func()) {
	if e.err != nil || e.closed {
		return
	}
	e.out.send(func() {
		if other := e.other; other.revoked || other.err != nil || (other.owner.dead && !other.owner.lingering) {
			other.out.send(e.reset)
		} else {
			land()
		}
	})
}

func (e *end) reset() {
	e.err = errReset
	e.owner.poke()
}

func (e *end) SendControl(message []byte) {
	if w := e.owner.world; w.erratic() && w.chance(0.01) {
		return
	}
	message = bytes.Clone(message)
	e.write(func() {
		e.other.control = append(e.other.control, message)
		e.other.owner.poke()
	})
}

func (e *end) SendLog(header, body []byte) uint64 {
	switch w, to := e.owner.world, e.other.owner.name; header[0] {
	case kindResume:
		w.stats.Resumes++
		w.logf("%s streams its log to %s", e.owner.name, to)
	case kindSnapshotBegin:
		w.stats.Snapshots++
		w.logf("%s sends a snapshot to %s", e.owner.name, to)
	}
	for piece := range slices.Chunk(slices.Concat(header, body), e.owner.fragmentSize) {
		e.staged = append(e.staged, fragment{bytes: piece, kind: header[0]})
	}
	e.marked++
	e.staged[len(e.staged)-1].mark = e.marked
	return e.marked
}

func (e *end) Flush() (wrote bool) {
	for ; len(e.staged) > 0 && e.credits > 0; wrote = true {
		next := take(&e.staged)
		e.credits--
		full := e.credits == 0
		if full {
			e.owner.stats.FullRings++
		}
		e.write(func() {
			e.other.land(next)
			if full { // otherwise the secondary sleeps on until a beat
				e.other.owner.poke()
			}
			if next.mark == 0 {
				e.owner.stats.Fragments++
				return
			}
			e.other.out.send(func() {
				e.landed = next.mark
				e.owner.poke()
			})
		})
	}
	return wrote
}

func (e *end) land(f fragment) {
	if f.kind == kindRecords && f.mark != 0 && e.damage != intact {
		e.owner.stats.Rollbacks++
		e.owner.logf("a record is damaged in the ring of %s", e.owner.name)
		e.stuck = e.damage == unseen
		e.damage = intact
		f.bytes = f.bytes[:len(f.bytes)-1]
	}
	if !e.stuck {
		e.log = append(e.log, f)
	}
}

func (e *end) Full() bool     { return len(e.staged) > 0 }
func (e *end) Landed() uint64 { return e.landed }
func (e *end) Revoke()        { e.revoked = true }
func (e *end) Err() error     { return e.err }

func take[T any](queue *[]T) (first T) {
	if len(*queue) > 0 {
		first = (*queue)[0]
		*queue = (*queue)[1:]
	}
	return first
}

func (e *end) ReceiveControl() []byte { return take(&e.control) }

func (e *end) ReceiveLog() []byte {
	for len(e.log) > 0 {
		next := take(&e.log)
		e.write(e.other.regainCredit)
		e.partial = append(e.partial, next.bytes...)
		if next.mark != 0 {
			message := e.partial
			e.partial = e.partial[:0]
			return message
		}
	}
	return nil
}

func (e *end) regainCredit() {
	e.credits++
	if e.Full() {
		e.owner.poke()
	}
}

func (e *end) Close() {
	if !e.closed {
		e.closed = true
		e.revoked = true
		e.out.send(e.other.reset)
	}
}
