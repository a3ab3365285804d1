package worker

import (
	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/verbs"
)

// Lanes are those of one client connection, one for each worker. The goroutine that accepts the connection sets up the
// channels that [Lanes.Specs] asks for, and then calls [Lanes.Start]. When the connection has ended, [Lanes.Close]
// follows.
type Lanes struct{ byWorker []*lane }

// NewLanes prepares the lanes of a client of a keyspace. Lanes that are never started need not be closed.
func (p *Pool) NewLanes(keyspace uint32, readOnly bool) Lanes {
	var lanes Lanes
	for _, w := range p.workers {
		l := &lane{worker: w, keyspace: keyspace, readOnly: readOnly}
		lanes.byWorker = append(lanes.byWorker, l)
	}
	return lanes
}

// Specs describes the node's end of a channel for each lane.
func (lanes Lanes) Specs() []transport.Spec {
	specs := make([]transport.Spec, len(lanes.byWorker))
	for i, l := range lanes.byWorker {
		poll := func(clock.Instant) { l.poll() } // made once, so that a doorbell allocates nothing
		specs[i] = transport.Spec{
			Size:       wire.RingSize(len(specs)),
			MaxMessage: wire.MaxMessage,
			Wake:       func() { l.worker.inbox.post(poll) },
		}
	}
	return specs
}

// Start hands each channel to its worker.
func (lanes Lanes) Start(conn *verbs.Conn, channels []*transport.Channel) {
	for i, l := range lanes.byWorker {
		l.worker.inbox.post(func(clock.Instant) { l.start(conn, channels[i]) })
	}
}

// Close has the workers give the rings back.
func (lanes Lanes) Close() {
	for _, l := range lanes.byWorker {
		l.worker.inbox.post(func(clock.Instant) { l.close() })
	}
}
