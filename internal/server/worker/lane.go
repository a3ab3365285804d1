//go:build ignore

package node

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

const (
	requestsPerTurn = 128
	maxUnsent       = 256 << 10 // bytes of replies that wait for room, beyond the one that crosses it
	// A lane is polled for longSpin after a request that came within that time of the one before, since
	// more are likely and waking up is slow. After a lone request it is polled only briefly.
	shortSpin = 20 * time.Microsecond
	longSpin  = 500 * time.Microsecond
	// farewellTime lets the last words on a connection get out.
	farewellTime = 100 * time.Millisecond
)

var errMalformedFrame = errors.New("a frame in the request ring is malformed, or was left unfinished")

// lane is the pair of rings between one client and one worker.
type lane struct {
	*transport.Channel
	worker   *worker
	conn     *verbs.Conn
	keyspace uint32
	readOnly bool
	unbroken int // requests since the last write that was not logged

	active   bool // in the worker's list
	armed    bool
	worked   bool // since the last flush
	closed   bool
	watching bool // a stuck frame
	lastWork clock.Instant
	spin     time.Duration
}

func (l *lane) activate(clock.Instant) {
	l.worked = true
	if !l.active && l.Channel != nil {
		l.active = true
		l.worker.active = append(l.worker.active, l)
	}
}

// serve handles a turn's worth of requests. A client that does not read its replies is not read either.
func (l *lane) serve() (busy bool) {
	w := l.worker
	for left := requestsPerTurn; left > 0 && !l.closed; {
		arrived := l.Peek(w.ahead[:min(left, len(w.ahead))])
		if arrived == 0 {
			break
		}
		l.prefetch(w.ahead[:arrived])
		w.readClock()
		for ; arrived > 0; arrived, left = arrived-1, left-1 {
			if l.closed || l.Unsent() >= maxUnsent {
				return busy
			}
			before := l.Consumed()
			message, err := l.Receive()
			if err != nil {
				l.dismiss(err)
			}
			if message == nil {
				l.worked = l.worked || l.Consumed() != before // part of a large one, whose rest is about to come
				return busy
			}
			busy = true
			l.worked = true
			if l.handle(message) {
				return busy // so that heartbeats go out, and the clock is read again
			}
		}
	}
	return busy
}

// prefetch has the buckets of some requests loaded together, and then their items. One by one, those two
// waits for memory take longer than all the rest of a request.
func (l *lane) prefetch(messages [][]byte) {
	var wanted [record.LookAhead]struct {
		store *shard.Store
		hash  uint64
	}
	count := 0
	req := &l.worker.request
	for _, message := range messages {
		if !req.Decode(message) || !req.Op.Keyed() {
			continue
		}
		if c := l.copyOf(req); c != nil {
			wanted[count].store, wanted[count].hash = c.Store, layout.HashKey(req.Key)
			c.Store.PrefetchBucket(wanted[count].hash)
			count++
		}
	}
	if count == 1 {
		return // its bucket comes while the request is checked
	}
	for _, each := range wanted[:count] {
		each.store.PrefetchItem(each.hash)
	}
}

func (l *lane) shardOf(req *wire.Request) cluster.ShardID {
	return cluster.ShardID{Keyspace: l.keyspace, Index: uint32(req.Shard)}
}

func (l *lane) copyOf(req *wire.Request) *hostedCopy {
	w, id := l.worker, l.shardOf(req)
	if w.recent == nil || w.recent.id != id {
		w.recent = w.byID[id]
	}
	return w.recent
}

// handle reports whether the request has taken long.
func (l *lane) handle(message []byte) (costly bool) {
	w := l.worker
	req := &w.request
	logged := false
	wellFormed := req.Decode(message)
	switch c := l.copyOf(req); {
	case !wellFormed:
		l.refuse(wire.Reply{Status: wire.Malformed, Value: []byte("a request is shorter than its header says")})
	case l.readOnly && req.Op.Writes():
		l.refuse(wire.Reply{Status: wire.ReadOnly})
	case int(req.Follows) > l.unbroken:
		l.refuse(wire.Reply{Status: wire.Busy})
	case c != nil && len(req.Value) >= largeWriteBytes && w.node.host.limiters[w.index].stops(c, req):
		l.refuse(wire.Reply{Status: stoppedStatus(req)})
	case c != nil && isCostly(req, c):
		costly = c.admitsCostly(w.now, req)
		if costly {
			logged = l.handleCostly(c, req)
		} else {
			l.refuse(wire.Reply{Status: wire.Busy})
		}
	case c != nil:
		logged = c.Handle(w.now, w.wall, req, l)
		c.due = 0
	default:
		if home := (*w.node.homes.Load())[l.shardOf(req)]; home != nil && home != w {
			l.refuse(wire.Reply{Status: wire.WrongLane, Result: int64(home.index)})
		} else {
			l.refuse(wire.Reply{Status: wire.NotPrimary})
		}
	}
	l.unbroken++
	if req.Op.Writes() && !logged {
		l.unbroken = 0
	}
	return costly
}

func (l *lane) handleCostly(c *hostedCopy, req *wire.Request) (logged bool) {
	w := l.worker
	began := w.now
	logged = c.Handle(w.now, w.wall, req, l)
	c.due = 0
	w.readClock()
	w.costly.charge(began, w.now)
	if logged {
		c.breather = breather{due: c.congested(w.now)}
	}
	return logged
}

func (l *lane) refuse(reply wire.Reply) {
	w := l.worker
	w.reply = reply
	w.reply.ID = w.request.ID
	l.Reply(&w.reply)
}

// Reply stages a reply, which goes out at the end of the worker's turn.
func (l *lane) Reply(reply *wire.Reply) {
	if reply.Status == wire.Full {
		l.worker.node.host.limiters[l.worker.index].explain(l.keyspace, reply)
	}
	if !l.closed {
		l.Send(reply.Header(&l.worker.header), reply.Value)
		l.activate(0)
	}
}

func (l *lane) flush() bool {
	wrote := l.Flush(true)
	l.worked = l.worked || wrote
	return wrote
}

// stayActive arms a lane that has been quiet for long enough, and gives it up one turn later.
func (l *lane) stayActive(now clock.Instant) bool {
	if l.worked {
		if gap := now.Sub(l.lastWork); gap > longSpin {
			l.spin = shortSpin
		} else if l.armed {
			l.spin = longSpin
		}
		l.worked = false
		l.armed = false
		l.lastWork = now
		return true
	}
	if l.closed {
		return false
	}
	if !l.armed {
		// On tcp another goroutine delivers the requests, and spinning would only be in its way.
		if l.conn.Provider() == verbs.TCP || now.Sub(l.lastWork) > l.spin || l.worker.spinner.Tired() {
			l.Arm()
			l.armed = true
		}
		return true
	}
	l.watchStuck()
	return false
}

// watchStuck ends the connection if a frame that has begun to arrive stays incomplete.
func (l *lane) watchStuck() {
	position, stuck := l.Stuck()
	if !stuck || l.watching || l.Unsent() > 0 {
		return
	}
	l.watching = true
	time.AfterFunc(l.worker.node.config.Silence, func() {
		l.worker.post(func(now clock.Instant) {
			l.watching = false
			l.serve()
			if at, still := l.Stuck(); still && at == position && !l.closed && l.Unsent() == 0 {
				l.dismiss(errMalformedFrame)
			}
			l.activate(now)
		})
	})
}

// dismiss tells the client why its connection ends. No other connection is touched.
func (l *lane) dismiss(cause error) {
	l.worker.node.log.Warn("dropping a client", zap.String("peer", l.conn.Peer()), zap.Error(cause))
	l.Reply(&wire.Reply{Status: wire.Malformed, Value: []byte(cause.Error())})
	l.closed = true
	time.AfterFunc(farewellTime, l.conn.Close)
}

func (l *lane) close(clock.Instant) {
	l.closed = true
	l.Close()
}
