package verbs

import (
	"context"
	"net"
)

// Atomics says with what else an adapter's compare-and-swap is atomic.
type Atomics uint8

// The kinds of atomics.
const (
	NoAtomics      Atomics = iota
	AdapterAtomics         // with its own, and not with the processor's
	GlobalAtomics
)

// Atomics returns those of the device that the listener offers, if any.
func (l *Listener) Atomics() Atomics { return l.rdma.atomics() }

// Loopback connects to a domain of this process through the listener's device, so that its owner too can
// have the adapter do a compare-and-swap.
func (l *Listener) Loopback(ctx context.Context, d *Domain) (conn *Conn, err error) {
	near, far := net.Pipe()
	go func() {
		request := &Request{version: newestVersion, listener: l, socket: far, keep: func() bool { return true }}
		if _, err := request.Accept(d, nil); err != nil {
			_ = far.Close()
		}
	}()
	var o offer
	err = readMessage(near, maxOffer, &o)
	if err == nil {
		conn, err = NewDomain().join(ctx, near, RDMA, &o, ctx.Err)
	}
	if err != nil {
		_ = near.Close()
	}
	return conn, err
}
