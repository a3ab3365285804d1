package node_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestStatusNamesTheShardsOfAStuckWorker(t *testing.T) {
	t.Parallel()
	config := nodetest.Config(t)
	config.Silence = health.ProbeTimeout / 4
	n := nodetest.Start(t, config)
	var status *health.Status
	look := func() bool {
		survey, err := control.At(n.Addr()).Look(testkit.Context(t))
		if err != nil {
			return false
		}
		status = survey.Status()
		status.Judge(true)
		return true
	}
	healthy := func() bool { return look() && status.Healthy }
	testkit.Until(t, "the node is healthy", healthy)

	release := sync.OnceFunc(n.HoldWorker(t, 0))
	defer release()
	const ofOneWorker = 2 // a shard of each keyspace
	testkit.Until(t, "only that worker's shards are blamed", func() bool {
		require.False(t, healthy())
		return len(status.Problems) == ofOneWorker
	})
	require.True(t, status.Nodes[0].Up)
	require.Contains(t, status.Problems[0], "a worker is stuck")

	release()
	testkit.Until(t, "the node is healthy again", healthy)
}
