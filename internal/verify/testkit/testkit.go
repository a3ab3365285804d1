// Package testkit holds what the tests of several packages share.
package testkit

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/verbs"
)

// Patience bounds every wait. It is long enough for an emulated machine; no test needs it to run out.
const Patience = 3 * time.Minute

// Slowdown stretches leases and time-outs under `make test-rdma`, which mostly runs on an emulated machine.
const Slowdown = 8

// OnRDMA reports whether `make test-rdma` started this test, so that a missing device is a failure.
func OnRDMA() bool { return os.Getenv("HYDRA_TEST_RDMA") != "" }

// EachProvider runs a test on shm and tcp, or on RDMA under `make test-rdma`.
func EachProvider(t *testing.T, test func(*testing.T, verbs.Provider)) {
	t.Helper()
	providers := []verbs.Provider{verbs.SHM, verbs.TCP}
	if OnRDMA() {
		providers = []verbs.Provider{verbs.RDMA}
	}
	for _, provider := range providers {
		t.Run(provider.String(), func(t *testing.T) { test(t, provider) })
	}
}

// Context ends with the test, or when patience runs out.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Until waits for a condition, which it checks on the caller's goroutine.
func Until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 50 * time.Microsecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

// Connect returns both ends of a connection, the accepting one in the given domain.
func Connect(t testing.TB, provider verbs.Provider, domain *verbs.Domain) (dialed, accepted *verbs.Conn) {
	t.Helper()
	listener, err := verbs.Listen(verbs.Address{HostPort: "127.0.0.1:0", Provider: verbs.Auto})
	require.NoError(t, err)
	defer listener.Close()
	conns := make(chan *verbs.Conn, 1)
	listener.Start(func(r *verbs.Request) {
		conn, _ := r.Accept(domain, nil)
		conns <- conn
	}, func(string, error) {})

	dialed, _, err = verbs.NewDomain().Dial(Context(t), verbs.Address{HostPort: listener.Addr().String(), Provider: provider}, nil)
	require.NoError(t, err)
	t.Cleanup(dialed.Close)
	accepted = <-conns
	require.NotNil(t, accepted)
	t.Cleanup(accepted.Close)
	return dialed, accepted
}

// FreeAddr returns an address on which nothing listens. It is on a loopback address of its own, so no
// outgoing connection or other test takes the port meanwhile.
func FreeAddr(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", fmt.Sprintf("127.%d.%d.%d:0", 1+rand.IntN(254), rand.IntN(256), 1+rand.IntN(254)))
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	return listener.Addr().String()
}
