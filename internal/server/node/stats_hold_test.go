package node

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/worker"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// HoldWorker keeps a worker from all that is posted to it later, until the result is called.
func (n *Node) HoldWorker(t *testing.T, index int) (release func()) {
	copies, err := n.Stats(t.Context())
	require.NoError(t, err)
	owned := copies[slices.IndexFunc(copies, func(c wire.CopyStats) bool { return c.Worker == index })]
	id := cluster.ShardID{Keyspace: n.view.Load().Catalog.Named(owned.Keyspace).ID, Index: owned.Shard}

	held := make(chan struct{})
	released := make(chan struct{})
	go func() {
		_, _ = worker.Ask(n.workers, id, func(clock.Instant, *worker.HostedCopy) (any, error) {
			close(held)
			<-released
			return nil, nil
		})
	}()
	<-held
	return func() { close(released) }
}
