package transport

import (
	"fmt"
	"testing"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/verbs"
)

// One goroutine plays both ends. On shared memory a message is there as soon as it has been flushed, so the figure is
// the cost of framing and copying. On TCP it includes the sockets, and a sleep until the doorbell.
func BenchmarkRoundTrip(b *testing.B) {
	for _, provider := range []verbs.Provider{verbs.SHM, verbs.TCP} {
		for _, size := range []int{100, 16 << 10} {
			b.Run(fmt.Sprint(provider, "/", size), func(b *testing.B) {
				doorbell := make(chan struct{}, 1)
				spec := Spec{Size: 256 << 10, MaxMessage: size, Wake: func() { cpu.Wake(doorbell) }}
				client, server := openPair(b, provider, spec, spec)
				request := make([]byte, size)
				b.ReportAllocs()
				for b.Loop() {
					received := pass(b, request, client, server, doorbell)
					pass(b, received, server, client, doorbell)
				}
			})
		}
	}
}

// pass sends a message, and returns it once it has arrived.
func pass(b *testing.B, message []byte, from, to *Channel, doorbell <-chan struct{}) []byte {
	from.Send(message)
	from.Flush(true)
	for armed := false; ; armed = !armed {
		received, err := to.Receive()
		switch {
		case err != nil:
			b.Fatal(err)
		case received != nil:
			return received
		case armed:
			<-doorbell
		default:
			to.Arm()
		}
	}
}
