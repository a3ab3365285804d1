package node_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/verbs"
)

// requestsPerBatch are sent together, so that the benchmarks measure the worker's work and not its waking up.
const requestsPerBatch = 512

// laneBenchmark sends batches of requests through one lane in shared memory, each request for a key of its own.
type laneBenchmark struct {
	b       *testing.B
	client  *rawClient
	keys    [][]byte
	header  [wire.RequestHeaderSize]byte
	batches uint64
}

func newLaneBenchmark(b *testing.B) *laneBenchmark {
	config := nodetest.Config(b)
	config.Workers = 1
	config.Initial[0].Durability = cluster.None
	n := nodetest.Start(b, config)
	// A client waits for the shard's lease, which a raw one does not.
	if err := nodetest.Dial(b, n.Addr()).Set(b.Context(), nil, nil); err != nil {
		b.Fatal(err)
	}
	l := &laneBenchmark{b: b, client: dialRaw(b, n.Addr(), verbs.SHM)}
	for i := range requestsPerBatch {
		l.keys = append(l.keys, fmt.Append(nil, "key", i))
	}
	return l
}

func (l *laneBenchmark) runBatch(req wire.Request) {
	l.batches++
	req.ID = 1
	req.Number = l.batches
	for i, key := range l.keys {
		req.Caller = uint64(i + 1)
		req.Key = key
		l.client.Send(req.Header(&l.header), req.Key, req.Value)
	}
	for range l.keys {
		l.awaitReply()
	}
}

func (l *laneBenchmark) awaitReply() {
	for {
		message, err := l.client.Receive()
		if err != nil {
			l.b.Fatal(err)
		}
		var reply wire.Reply
		if reply.Decode(message) {
			if reply.Status != wire.OK {
				l.b.Fatal(reply.Status)
			}
			return
		}
		l.client.Flush(true)
		runtime.Gosched()
	}
}

func benchmarkLane(b *testing.B, req wire.Request) {
	l := newLaneBenchmark(b)
	l.runBatch(wire.NewSet(nil, make([]byte, 32)))
	b.ReportAllocs()
	for b.Loop() {
		l.runBatch(req)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*requestsPerBatch), "ns/request")
}

func BenchmarkBatchOfGets(b *testing.B) { benchmarkLane(b, wire.NewGet(nil)) }

func BenchmarkBatchOfSets(b *testing.B) { benchmarkLane(b, wire.NewSet(nil, make([]byte, 32))) }
