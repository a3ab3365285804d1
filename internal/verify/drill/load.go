package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/verbs"
)

const (
	writers = 3
	readers = 3

	// Each goroutine of the load pauses between two requests.
	pace        = time.Millisecond
	variedPace  = 2 * pace
	gatewayPace = 5 * pace

	// warmReads is how many reads the readers do before the fault.
	warmReads = 100
)

// These are the numbers of the clients in the history. The writers and the readers come first.
const (
	variedClient = writers + readers + iota
	witnessClient
	scriptClient // The requests that a fault makes by itself have this number.
	ledgerClient
	firstGatewayClient // Each gateway has a number for each place in a pipeline.
)

// load is the clients that work throughout a trial. Most of them meet on a few keys, so that a stale read or a lost
// write shows in the history. One keeps a ledger: it writes each key once, and the judge reads them all back.
type load struct {
	*workload
	recorder recorder

	writer *client.Client
	// reader is a client of its own, so that no write tells it of a failover. Only its serving lease then keeps it from
	// the old primary's memory.
	reader   *client.Client
	gateways map[string]*gatewayClient // by node

	// Setting stopping lets each goroutine finish its request. Cancelling ctx ends the requests too.
	stopping atomic.Bool
	ctx      context.Context
	cancel   context.CancelFunc
	tasks    sync.WaitGroup

	// oneSidedReads is set by finish.
	oneSidedReads uint64
}

// startLoad starts the Go clients, and a Redis client for each node. All their keys begin with the prefix.
func startLoad(
	ctx context.Context,
	c *testCluster,
	keyspace string,
	nodes []health.NodeStatus,
	prefix string,
) (_ *load, err error) {
	l := &load{workload: newWorkload(prefix), gateways: map[string]*gatewayClient{}}
	l.writer, err = c.dial(ctx, keyspace)
	if err != nil {
		return nil, err
	}
	l.reader, err = c.dial(ctx, keyspace)
	if err != nil {
		return nil, errors.Join(err, l.writer.Close())
	}
	for i, node := range nodes {
		firstClient := firstGatewayClient + i*pipelineDepth
		l.gateways[node.Name] = newGatewayClient(node.RESP, keyspace, firstClient, c.config.Timeout)
	}

	l.ctx, l.cancel = context.WithCancel(ctx)
	l.startGoroutines(c.config.Lease)
	return l, nil
}

func (l *load) startGoroutines(lease time.Duration) {
	for i := range writers {
		l.repeat(pace, func() { l.perform(l.writer, i, l.plainRequest()) })
	}
	for i := range readers {
		l.repeat(pace, func() { l.perform(l.reader, writers+i, l.hitRequest()) })
	}
	// A lease above the default stands for a slow machine, which the costlier requests must not swamp.
	slowdown := max(lease/cluster.DefaultLease, 1)
	l.repeat(slowdown*variedPace, func() { l.perform(l.writer, variedClient, l.variedRequest()) })
	l.repeat(pace, l.extendLedger)
	for _, gateway := range l.gateways {
		l.repeat(slowdown*gatewayPace, func() { l.useGateway(gateway) })
	}
}

// repeat has a goroutine call work again and again, until the load finishes.
func (l *load) repeat(pause time.Duration, work func()) {
	l.tasks.Go(func() {
		for !l.stopping.Load() && l.ctx.Err() == nil {
			work()
			time.Sleep(pause)
		}
	})
}

// follow finds the gateways of nodes that have restarted.
func (l *load) follow(nodes []health.NodeStatus) {
	for _, node := range nodes {
		if gateway := l.gateways[node.Name]; gateway != nil {
			gateway.addr.Store(&node.RESP)
		}
	}
}

// perform sends a request through a Go client, and records it under a client's number.
func (l *load) perform(db *client.Client, number int, r *request) (succeeded bool) {
	r.Client = number
	r.Call = now()
	err := askClient(l.ctx, db, r)
	l.recorder.record(l.ctx, &r.Op, err)
	return err == nil
}

// get reads a key for a fault. The judge checks the result, as a part of the history.
func (l *load) get(db *client.Client, key string) {
	l.perform(db, scriptClient, l.newRequest(history.Get, key))
}

// set writes a new value of some size for a fault, as a part of the history. Size 0 is a plain number.
func (l *load) set(db *client.Client, key string, size int) (acknowledged bool) {
	r := l.newRequest(history.Set, key)
	r.size = size
	return l.perform(db, scriptClient, r)
}

// extendLedger writes a new key, with itself as the value.
func (l *load) extendLedger() {
	key := l.keyNamed(fmt.Sprint("ledger-", l.nextValue()))
	op := &history.Op{Client: ledgerClient, Kind: history.Set, Key: key, Call: now()}
	err := l.writer.Set(l.ctx, []byte(key), []byte(key))
	l.recorder.recordLedgerWrite(l.ctx, op, err)
}

// isWarm reports whether writes flow, each gateway answers, and the readers hold pointers if the transport has those.
func (l *load) isWarm(transport string) bool {
	for _, gateway := range l.gateways {
		if gateway.pipelined.Load() == 0 {
			return false
		}
	}
	stats := l.reader.Stats()
	reads := stats.Reads.Pointer
	if transport == verbs.TCP.String() || transport == verbs.Auto.String() {
		reads += stats.ByProvider[verbs.TCP.String()].Total()
	}
	return l.recorder.wroteSince(0) && reads >= warmReads
}

// finish ends the load. If the cluster works, requests run to their end, and every key is read once more so that the
// history shows what has become of its last write.
func (l *load) finish(clusterWorks bool) error {
	l.stopping.Store(true)
	if !clusterWorks {
		l.cancel()
	}
	l.tasks.Wait()
	if clusterWorks {
		for key, ops := range history.ByKey(l.recorder.ops) {
			l.perform(l.reader, scriptClient, l.newRequest(wholeRead(ops), key))
		}
	}
	l.oneSidedReads = l.reader.Stats().Reads.OneSided() + l.writer.Stats().Reads.OneSided()
	err := cmp.Or(l.recorder.unexcusedError(), l.ctx.Err())

	for _, gateway := range l.gateways {
		gateway.withdraw()
	}
	l.cancel()
	return errors.Join(err, l.writer.Close(), l.reader.Close())
}

// wholeRead returns the way to read all of a key, given the operations on it.
func wholeRead(ops []history.Op) history.Kind {
	for _, op := range ops {
		switch op.Kind {
		case history.HSet, history.HIncr, history.HDel, history.HGet, history.HGetAll:
			return history.HGetAll
		}
	}
	return history.Get
}

// useGateway sends a command or a pipeline.
func (l *load) useGateway(gateway *gatewayClient) {
	switch oneOf(plainCommand, variedCommand, mixedPipeline, countingPipeline) {
	case plainCommand:
		l.send(gateway, l.plainRequest())
	case variedCommand:
		l.send(gateway, l.variedRequest())
	case mixedPipeline:
		l.send(gateway, l.plainRequest(), l.variedRequest(), l.variedRequest(), l.plainRequest())
	case countingPipeline:
		l.countInPipeline(gateway)
	}
}

// These are the ways in which the load uses a gateway.
const (
	plainCommand = iota
	variedCommand
	mixedPipeline
	countingPipeline
)

// send sends requests through a gateway and records them. It returns those that were answered.
func (l *load) send(gateway *gatewayClient, requests ...*request) (answered []history.Op) {
	errs, sent := gateway.exchange(l.ctx, requests)
	if !sent {
		time.Sleep(reconnectPace)
		return nil
	}
	for i, err := range errs {
		op := &requests[i].Op
		l.recorder.record(l.ctx, op, err)
		if err == nil {
			answered = append(answered, *op)
		}
	}
	return answered
}

// countInPipeline checks that the commands of a pipeline on one key take effect in order. The history cannot show
// that, since there they are concurrent. Their key only ever grows, so a later command must not see less.
func (l *load) countInPipeline(gateway *gatewayClient) {
	answered := l.send(gateway, l.countingRequests()...)
	for i := 1; i < len(answered); i++ {
		earlier := answered[i-1]
		later := answered[i]
		if later.Value < earlier.Value || (later.Kind == history.Incr && later.Value == earlier.Value) {
			l.recorder.addReordering(earlier, later)
		}
	}
}
