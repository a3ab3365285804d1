package client_test

import (
	"context"
	"os"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// Each example has an empty node of its own, inside the test's process. Examples have no testing.T, so they cannot use
// package nodetest.

// startNode returns the address of a node that is ready, and a function that stops it and removes its data.
func startNode() (addr string, stop func()) {
	config := node.Defaults()
	config.Data = must(os.MkdirTemp("", "hydra-example"))
	config.Listen = "127.0.0.1:0"
	config.Workers = 1
	config.Cores = "none"
	config.Initial = cluster.InitialKeyspaces(cluster.Async, cluster.DefaultMemory, cluster.DefaultLease)

	ctx, cancel := context.WithTimeout(context.Background(), testkit.Patience)
	defer cancel()
	n := must(node.Start(ctx, config))
	for !n.Ready() {
		check(ctx.Err())
		time.Sleep(time.Millisecond)
	}
	return n.Addr(), func() {
		check(n.Close())
		check(os.RemoveAll(config.Data))
	}
}

// dialNewNode returns a client of the default keyspace of a new node, and a function that ends both.
func dialNewNode() (c *client.Client, stop func()) {
	addr, stopNode := startNode()
	c = must(client.Dial(context.Background(), []string{addr}, client.WithTimeout(testkit.Patience)))
	return c, func() {
		check(c.Close())
		stopNode()
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
