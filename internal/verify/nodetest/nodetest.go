// Package nodetest runs a standalone node inside a test. Take a [Config], change what the test is about, [Start] the
// node and [Dial] it. All of it is cleaned up when the test ends.
package nodetest

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/verify/adapter"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// Config returns the settings of a node with four workers, on a free port and in a folder of the test's.
func Config(t testing.TB) node.Config {
	config := node.Defaults()
	lease := cluster.DefaultLease
	if testkit.OnRDMA() && !adapter.InUse() {
		lease *= testkit.Slowdown
	}
	config.Data = t.TempDir()
	config.Listen = "127.0.0.1:0"
	config.Workers = 4
	config.Cores = "none"
	config.Initial = cluster.InitialKeyspaces(cluster.Async, cluster.DefaultMemory, lease)
	return config
}

// Start returns a node that is ready, and stops it at the end of the test.
func Start(t testing.TB, config node.Config) *node.Node {
	n, err := node.Start(testkit.Context(t), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, n.Close()) })
	testkit.Until(t, "the node is ready", n.Ready)
	return n
}

// Dial returns a patient client, and closes it at the end of the test.
func Dial(t testing.TB, addr string, options ...client.Option) *client.Client {
	patient := []client.Option{client.WithTimeout(testkit.Patience)} // first, so that the caller's options override it
	options = append(patient, options...)
	c, err := client.Dial(testkit.Context(t), []string{addr}, options...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}
