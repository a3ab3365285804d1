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

	log, control    [][]byte // landed here
	revoked, closed bool
	err             error
	damage          damage // what happens to the next records that land here
	stuck           bool

	staged                   [][]byte
	marked, written, credits uint64
	landed                   uint64
}

type damage uint8

const (
	intact  damage = iota
	garbled        // the message arrives, and makes no sense
	unseen         // its frame never checks, and blocks the ring
)

func (c *hostedCopy) Dial(peer replication.Peer, epoch uint32) {
	target := c.machineNamed(peer.Node)
	there, back := &pipe{from: c.place, to: target.place}, &pipe{from: target.place, to: c.place}
	there.send(func() {
		callee := target.node.copyOf(peer.Shard)
		if callee == nil || callee.dead || callee.self != peer.Member {
			back.send(func() { c.handle(func() { c.replica.Dialed(c.clock(), peer, epoch, nil) }) })
			return
		}
		ours, theirs := &end{owner: c, out: *there, credits: uint64(c.ringSize)}, &end{owner: callee, out: *back}
		ours.other, theirs.other = theirs, ours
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
	if w := e.owner.world; !w.calm && w.chance(0.01) {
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
	e.staged = append(e.staged, slices.Concat(header, body))
	e.marked++
	return e.marked
}

func (e *end) Flush() (wrote bool) {
	for ; len(e.staged) > 0 && e.credits > 0; wrote = true {
		message := e.staged[0]
		e.staged, e.credits, e.written = e.staged[1:], e.credits-1, e.written+1
		mark, full := e.written, e.credits == 0
		e.write(func() {
			e.other.land(message)
			if full { // otherwise the secondary sleeps on until a beat
				e.other.owner.poke()
			}
			e.other.out.send(func() {
				e.landed = mark
				e.owner.poke()
			})
		})
	}
	return wrote
}

func (e *end) land(message []byte) {
	if message[0] == kindRecords && e.damage != intact {
		e.owner.stats.Rollbacks++
		e.owner.logf("a record is damaged in the ring of %s", e.owner.name)
		e.stuck, e.damage, message = e.damage == unseen, intact, message[:len(message)-1]
	}
	if !e.stuck {
		e.log = append(e.log, message)
	}
}

func (e *end) Full() bool     { return len(e.staged) > 0 }
func (e *end) Landed() uint64 { return e.landed }
func (e *end) Revoke()        { e.revoked = true }
func (e *end) Err() error     { return e.err }

func take(messages *[][]byte) (message []byte) {
	if len(*messages) > 0 {
		message, *messages = (*messages)[0], (*messages)[1:]
	}
	return message
}

func (e *end) ReceiveControl() []byte { return take(&e.control) }

func (e *end) ReceiveLog() []byte {
	message := take(&e.log)
	if message != nil {
		e.write(func() {
			if e.other.credits++; e.other.Full() {
				e.other.owner.poke()
			}
		})
	}
	return message
}

func (e *end) Close() {
	if !e.closed {
		e.closed, e.revoked = true, true
		e.out.send(e.other.reset)
	}
}
