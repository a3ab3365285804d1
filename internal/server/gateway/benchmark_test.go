package gateway_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// pipelineLength is how many commands one operation of these benchmarks sends, each on a key of its own.
const pipelineLength = 64

var benchmarkValue = strings.Repeat("v", 100)

// exchange is a pipeline, and the replies that it must get.
type exchange struct {
	commands []byte
	replies  string
	received []byte
}

func newExchange(reply, name string, afterKey ...string) *exchange {
	e := &exchange{replies: strings.Repeat(reply, pipelineLength)}
	e.received = make([]byte, len(e.replies))
	for i := range pipelineLength {
		args := append([]string{name, fmt.Sprintf("user:%010d", i)}, afterKey...)
		e.commands = append(e.commands, testkit.Command(args...)...)
	}
	return e
}

// run allocates nothing, so all allocations that a benchmark reports are the node's.
func (e *exchange) run(b *testing.B, conn net.Conn) {
	_, err := conn.Write(e.commands)
	if err == nil {
		_, err = io.ReadFull(conn, e.received)
	}
	if err != nil || string(e.received) != e.replies {
		b.Fatalf("got %.100q: %v", e.received, err)
	}
}

func BenchmarkPipeline(b *testing.B) {
	config := nodetest.Config(b)
	config.RESP = "127.0.0.1:0"
	config.Workers = 1
	config.Initial[0].Durability = cluster.None
	conn, err := net.Dial("tcp", nodetest.Start(b, config).RESPAddr())
	require.NoError(b, err)
	defer func() { _ = conn.Close() }()

	measure := func(e *exchange) func(*testing.B) {
		return func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				e.run(b, conn)
			}
		}
	}
	sets := newExchange("+OK\r\n", "SET", benchmarkValue)
	gets := newExchange(fmt.Sprintf("$%d\r\n%s\r\n", len(benchmarkValue), benchmarkValue), "GET")
	sets.run(b, conn)
	b.Run("SET", measure(sets))
	b.Run("GET", measure(gets))
}
