package sim

import (
	"bytes"
	"errors"
	"slices"

	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/replication"
)

// These are the first bytes of the log messages that the simulator tells apart. Package replication defines them.
const (
	kindResume        = 1
	kindRecords       = 2
	kindSnapshotBegin = 3
)

var errReset = errors.New("connection reset")

// linkEnd is one end of a link between a primary and a secondary. Its exported methods are those that package
// replication calls. As with RDMA, writes land in its rings whether or not its process runs.
type linkEnd struct {
	owner *hostedCopy
	other *linkEnd
	out   *pipe

	revoked bool  // It takes no more writes.
	closed  bool  // Its owner has given it up.
	err     error // It has been reset.

	// control and log are the rings into which the other end writes.
	control [][]byte
	log     logRing
	// sender is this end's state for writing into the other end's log ring.
	sender logSender
}

// fragment is what takes one place in a log ring. A message may be larger than the ring, and then drains through it.
type fragment struct {
	bytes []byte
	kind  byte   // that of its message
	mark  uint64 // the number of its message if it is the last fragment, and otherwise 0
}

func (f fragment) isLast() bool { return f.mark != 0 }

// logSender keeps fragments back until the other end's ring has room for them.
type logSender struct {
	staged []fragment
	// credits is for how many fragments that ring has room, as far as this end knows.
	credits int
	// marked is the number of the last message that was staged.
	marked uint64
	// landed is the number of the last message that is known to be in the ring.
	landed uint64
}

// stage cuts a message into fragments, and returns its number.
func (s *logSender) stage(message []byte, fragmentSize int) (mark uint64) {
	for piece := range slices.Chunk(message, fragmentSize) {
		s.staged = append(s.staged, fragment{bytes: piece, kind: message[0]})
	}
	s.marked++
	s.staged[len(s.staged)-1].mark = s.marked
	return s.marked
}

// logRing holds the fragments that have landed, until the secondary takes them.
type logRing struct {
	fragments []fragment
	// partial is what has been taken so far of the next message.
	partial []byte
	// nextDamage is what happens to the next records that land.
	nextDamage damage
	// blocked is set once a frame has been lost. The reader never gets past it.
	blocked bool
}

type damage uint8

const (
	intact  damage = iota
	garbled        // The message arrives, and makes no sense.
	unseen         // Its frame never passes the check, and blocks the ring.
)

// land puts a fragment into the ring, and reports whether it was damaged on the way.
func (r *logRing) land(f fragment) (damaged bool) {
	damaged = r.nextDamage != intact && f.kind == kindRecords && f.isLast()
	if damaged {
		r.blocked = r.nextDamage == unseen
		r.nextDamage = intact
		f.bytes = f.bytes[:len(f.bytes)-1]
	}
	if !r.blocked {
		r.fragments = append(r.fragments, f)
	}
	return damaged
}

// takeFragment frees one place. It returns a message if the fragment completes one, which is valid until the next call.
func (r *logRing) takeFragment() (message []byte, complete bool) {
	next := takeFirst(&r.fragments)
	r.partial = append(r.partial, next.bytes...)
	if !next.isLast() {
		return nil, false
	}
	message = r.partial
	r.partial = r.partial[:0]
	return message, true
}

// Dial opens a link to a secondary, or tells the replica that the peer is not there.
func (c *hostedCopy) Dial(peer replication.Peer, epoch uint32) {
	target := c.machineNamed(peer.Node)
	newPipe(c.host, target.host).send(func() {
		callee := target.node.copyOf(peer.Shard)
		if callee == nil || callee.dead || callee.self != peer.Member {
			newPipe(target.host, c.host).send(func() {
				c.handle(func() { c.replica.Dialed(c.clock(), peer, epoch, nil) })
			})
			return
		}
		ours, theirs := newLink(c, callee)
		callee.handle(func() { callee.replica.Accept(callee.clock(), c.self, epoch, theirs) })
		theirs.out.send(func() {
			if c.dead {
				ours.Close()
			}
			c.handle(func() { c.replica.Dialed(c.clock(), peer, epoch, ours) })
		})
	})
}

// newLink also lists both ends in the world, where faults find them.
func newLink(primary, secondary *hostedCopy) (atPrimary, atSecondary *linkEnd) {
	w := primary.world
	atPrimary = &linkEnd{owner: primary, out: newPipe(primary.host, secondary.host)}
	atSecondary = &linkEnd{owner: secondary, out: newPipe(secondary.host, primary.host)}
	atPrimary.other = atSecondary
	atSecondary.other = atPrimary
	atPrimary.sender.credits = w.ringSize

	w.links = slices.DeleteFunc(w.links, func(e *linkEnd) bool { return e.closed })
	w.links = append(w.links, atPrimary, atSecondary)
	return atPrimary, atSecondary
}

// write has something land at the other end. If that end takes no more writes, this end is reset instead.
func (e *linkEnd) write(land func()) {
	if e.err != nil || e.closed {
		return
	}
	e.out.send(func() {
		if e.other.takesWrites() {
			land()
		} else {
			e.other.sendReset()
		}
	})
}

func (e *linkEnd) takesWrites() bool {
	memoryIsThere := !e.owner.dead || e.owner.ringsOutliveProcess
	return memoryIsThere && !e.revoked && e.err == nil
}

func (e *linkEnd) reset() {
	e.err = errReset
	e.owner.wake()
}

func (e *linkEnd) sendReset() { e.out.send(e.other.reset) }

func (e *linkEnd) SendControl(message []byte) {
	const lossRate = 0.01
	if e.owner.erratic() && e.owner.chance(lossRate) {
		return
	}
	message = bytes.Clone(message)
	e.write(func() {
		e.other.control = append(e.other.control, message)
		e.other.owner.wake()
	})
}

func (e *linkEnd) SendLog(header, body []byte) uint64 {
	w := e.owner.world
	switch header[0] {
	case kindResume:
		w.stats.Resumes++
		w.logf("%s streams its log to %s", e.owner.name, e.other.owner.name)
	case kindSnapshotBegin:
		w.stats.Snapshots++
		w.logf("%s sends a snapshot to %s", e.owner.name, e.other.owner.name)
	}
	return e.sender.stage(slices.Concat(header, body), w.fragmentSize)
}

func (e *linkEnd) Flush() (wrote bool) {
	for len(e.sender.staged) > 0 && e.sender.credits > 0 {
		next := takeFirst(&e.sender.staged)
		e.sender.credits--
		fillsRing := e.sender.credits == 0
		if fillsRing {
			e.owner.stats.FullRings++
		}
		e.write(func() { e.other.landFragment(next, fillsRing) })
		wrote = true
	}
	return wrote
}

// landFragment happens at the secondary's end. The sender learns when a whole message has landed.
func (e *linkEnd) landFragment(f fragment, fillsRing bool) {
	w := e.owner.world
	damaged := e.log.land(f)
	if damaged {
		w.stats.Rollbacks++
		w.logf("a record is damaged in the ring of %s", e.owner.name)
	}
	if fillsRing {
		e.owner.wake() // Otherwise the secondary sleeps on until the next heartbeat.
	}
	if !f.isLast() {
		w.stats.Fragments++
		return
	}
	e.out.send(func() {
		e.other.sender.landed = f.mark
		e.other.owner.wake()
	})
}

func (e *linkEnd) ReceiveControl() []byte { return takeFirst(&e.control) }

func (e *linkEnd) ReceiveLog() []byte {
	for len(e.log.fragments) > 0 {
		message, complete := e.log.takeFragment()
		e.write(e.other.regainCredit)
		if complete {
			return message
		}
	}
	return nil
}

func (e *linkEnd) regainCredit() {
	e.sender.credits++
	invariant.Check(e.sender.credits <= e.owner.ringSize, "a sender has no more credits than the ring has places")
	if e.Full() {
		e.owner.wake()
	}
}

func (e *linkEnd) Full() bool     { return len(e.sender.staged) > 0 }
func (e *linkEnd) Landed() uint64 { return e.sender.landed }
func (e *linkEnd) Revoke()        { e.revoked = true }
func (e *linkEnd) Err() error     { return e.err }

func (e *linkEnd) Close() {
	if e.closed {
		return
	}
	e.closed = true
	e.revoked = true
	e.sendReset()
}
