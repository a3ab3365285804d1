package verbs

import (
	"net"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

const eagerTime = 300 * time.Microsecond

// eagerReading is held by the one reader of the process that polls, since it keeps a processor meanwhile.
var eagerReading atomic.Bool

// eagerReader polls a socket before it sleeps, while bytes keep coming soon. Waking up takes longer than
// a round trip over a fast network does.
type eagerReader struct {
	net.Conn
	raw   syscall.RawConn
	eager bool
	muted bool // the socket wakes nobody for a few bytes

	into []byte // for poll
	got  int
	poll func(fd uintptr) bool
}

func newEagerReader(socket net.Conn, raw syscall.RawConn) *eagerReader {
	r := &eagerReader{Conn: socket, raw: raw}
	r.poll = func(fd uintptr) bool {
		for began := time.Now(); time.Since(began) < eagerTime; cpu.Yield() {
			if n, errno := sockets.RawRead(int(fd), r.into); errno != unix.EAGAIN {
				r.got = n
				break
			}
		}
		return true
	}
	return r
}

// mute keeps arrivals from waking the runtime's poller, which costs their sender as much as sending does.
// A read that does not wait ignores the low-water mark, and lowering that reports what has come meanwhile.
func (r *eagerReader) mute(on bool) {
	if r.muted == on {
		return
	}
	r.muted = on
	lowWater := 1
	if on {
		lowWater = maxPayload
	}
	_ = r.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, lowWater) })
}

func (r *eagerReader) Read(into []byte) (int, error) {
	began := time.Now()
	if r.eager && runtime.GOMAXPROCS(0) > 1 && eagerReading.CompareAndSwap(false, true) {
		runtime.Gosched() // to those whom the last bytes have woken
		r.into = into
		r.got = 0
		r.mute(true)
		_ = r.raw.Read(r.poll) // the plain read finds any error, or the end, again
		eagerReading.Store(false)
		if r.got > 0 {
			return r.got, nil
		}
	}
	r.mute(false)
	n, err := r.Conn.Read(into)
	r.eager = time.Since(began) < 2*eagerTime
	return n, err
}
