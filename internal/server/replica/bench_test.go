package replica

import (
	"fmt"
	"testing"

	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	benchKeys = 1 << 12
	// requestsPerStep is about how many requests a busy worker handles between two steps.
	requestsPerStep = 16
)

// benchHandle measures Handle on the only copy of a shard, with its share of the steps that commit and apply writes.
func benchHandle(b *testing.B, newRequest func(key []byte) wire.Request) {
	l := newLone()
	keys := make([][]byte, benchKeys)
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "key:%012d", i)
		l.set(l.wall(), string(keys[i]), 0)
		l.tick()
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		req := newRequest(keys[i%benchKeys])
		l.writes++
		req.Caller = 1
		req.Number = l.writes
		l.replica.Handle(l.now, l.wall(), &req, l)
		if i%requestsPerStep == 0 {
			l.tick()
		}
		if l.status != wire.OK {
			b.Fatal(l.status)
		}
	}
}

func BenchmarkHandleGet(b *testing.B) { benchHandle(b, wire.NewGet) }

func BenchmarkHandleSet(b *testing.B) {
	value := make([]byte, 32)
	benchHandle(b, func(key []byte) wire.Request { return wire.NewSet(key, value) })
}
