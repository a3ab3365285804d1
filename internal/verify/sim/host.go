package sim

import (
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
)

// clockRates have extremes that are just under 5% apart, which is the most that the guarantees allow.
var clockRates = []float64{0.976, 1, 1.024}

// wallAtStart is the time on the wall clocks when a run begins, in Unix milliseconds.
const wallAtStart = 1e12

// host is a computer on the network, with its own clocks.
type host struct {
	*world
	name string

	// The monotonic clock starts at uptime, and runs at rate times the true time.
	uptime time.Duration
	rate   float64

	// wallSkew is how far its wall clock is ahead even when it is right.
	wallSkew time.Duration
	// wallError is added while its wall clock alone is wrong.
	wallError time.Duration
}

func (w *world) newHost(name string) *host {
	h := &host{world: w, name: name, uptime: time.Hour, rate: 1}
	if !w.calm {
		h.rate = pick(w, clockRates...)
		h.uptime = w.upTo(1000 * time.Hour)
		h.wallSkew = w.upTo(wallSkew)
	}
	return h
}

// clock reads the host's monotonic clock.
func (h *host) clock() clock.Instant {
	return clock.Instant(h.uptime + time.Duration(float64(h.now)*h.rate))
}

// until returns the true time after which the host's monotonic clock has reached an instant.
func (h *host) until(t clock.Instant) time.Duration {
	left := max(t.Sub(h.clock()), 0)
	return time.Duration(float64(left)/h.rate) + time.Microsecond
}

// commonWall is the time that the wall clocks are near, in Unix milliseconds.
func (w *world) commonWall() int64 { return (w.now + w.commonError).Milliseconds() + wallAtStart }

// wall reads the host's wall clock, in Unix milliseconds.
func (h *host) wall() int64 { return h.commonWall() + (h.wallSkew + h.wallError).Milliseconds() }

// process is one run of a program. Whatever that program does goes through do, so that it stops with the process.
type process struct {
	*host
	dead   bool
	frozen bool
	// backlog is what the process would have done while it was frozen.
	backlog []func()
}

// do runs a function in the process: now, after it is thawed, or never if it is dead.
func (p *process) do(f func()) {
	switch {
	case p.dead:
	case p.frozen:
		p.backlog = append(p.backlog, f)
	default:
		f()
	}
}

// later is a timer of the process.
func (p *process) later(d time.Duration, f func()) { p.after(d, func() { p.do(f) }) }

// sendTo runs a function in another process, once a message has got there. The message keeps no order with others.
func (p *process) sendTo(other *process, f func()) {
	newPipe(p.host, other.host).send(func() { other.do(f) })
}

func (p *process) thaw() {
	backlog := p.backlog
	p.frozen = false
	p.backlog = nil
	for _, f := range backlog {
		p.do(f)
	}
}
