package driver

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// lane is a pair of rings. It has no goroutine: callers poll it for each other while they spin, and once
// they sleep, the doorbell does.
type lane struct {
	conn    *conn
	calls   *calls
	channel *transport.Channel

	sending sync.Mutex
	header  [wire.RequestHeaderSize]byte
	sent    uint32      // requests
	staged  atomic.Bool // requests wait for a flush
	_       [64]byte

	clogged atomic.Bool   // requests wait for room; it has a cache line to itself, as every caller reads it
	pieces  atomic.Uint32 // flushes that have made progress meanwhile
	_       [64]byte

	receiving sync.Mutex
	reply     wire.Reply
	received  atomic.Uint32
	wasted    atomic.Int32 // yields on contended cores, since the last reply
	sleepers  atomic.Int32
}

// stage reports whether it has taken the call's request, which goes out with the next flush.
func (l *lane) stage(k *call) bool {
	l.sending.Lock()
	taken := l.channel.Unsent() <= maxUnsent
	k.Request.Follows = 0
	if k.after != nil {
		distance := l.sent + 1 - k.after.sequence
		k.Request.Follows, taken = uint8(distance), taken && k.after.lane.Load() == l && distance <= wire.MaxFollows
	}
	if taken {
		l.channel.Send(k.Request.Header(&l.header), k.Request.Key, k.Request.Value)
		l.sent++
		if !l.staged.Load() {
			l.staged.Store(true)
		}
		k.sequence = l.sent
	}
	l.sending.Unlock()
	if !taken {
		l.flush()
	}
	return taken
}

func (l *lane) flushStaged() {
	if l.staged.Load() {
		l.flush()
	}
}

func (l *lane) flush() {
	l.sending.Lock()
	defer l.sending.Unlock()
	l.staged.Store(false)
	if wrote := l.channel.Flush(true); l.channel.Unsent() > 0 {
		if wrote {
			l.pieces.Add(1)
		}
		// Room that comes from now on finds the flag set; the second try is for room that came before.
		l.clogged.Store(true)
		l.channel.Flush(true)
	}
	if l.channel.Unsent() == 0 && l.clogged.Load() {
		l.clogged.Store(false)
	}
}

// poll delivers the replies that are there, unless somebody else is at it.
func (l *lane) poll() {
	if l.receiving.TryLock() {
		l.drain()
		l.receiving.Unlock()
	}
}

// wake delivers the replies that are there, and arms the doorbell for the next if anybody sleeps.
func (l *lane) wake() {
	l.receiving.Lock()
	defer l.receiving.Unlock()
	if l.channel == nil {
		return
	}
	l.drain()
	if l.sleepers.Load() > 0 {
		l.channel.Arm()
		l.drain()
	}
}

func (l *lane) drain() {
	if l.clogged.Load() {
		l.flush()
	}
	for count := uint32(0); ; count++ {
		message, err := l.channel.Receive()
		if message == nil && err == nil {
			if count > 0 {
				l.received.Add(count)
				l.wasted.Store(0)
			}
			return
		}
		if err != nil || !l.reply.Decode(message) || l.reply.ID == 0 {
			l.conn.farewell.Store(new(fmt.Sprintf("%.200q", l.reply.Value)))
			l.conn.Close()
			return
		}
		l.calls.deliver(l, &l.reply)
	}
}
