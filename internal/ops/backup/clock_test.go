package backup

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// It steps the clock of the whole process, so it must not be parallel.
func TestDeadlinesStayOnTheWallClockWhileAShardIsAhead(t *testing.T) {
	ctx := testkit.Context(t)
	t.Cleanup(func() { clock.SetWallOffset(0) })
	config := nodetest.Config(t)
	config.Workers = 1
	config.RESP = testkit.FreeAddr(t)
	config.Admin = "127.0.0.1:0"

	clock.SetWallOffset(24 * time.Hour)
	n := nodetest.Start(t, config)
	redis := testkit.DialRESP(t, config.RESP)
	require.Equal(t, "+OK", redis.Do("SET", "minute", "x", "EX", "60"))
	clock.SetWallOffset(0)
	deadline := time.Now().Add(time.Hour).UnixMilli()
	require.Equal(t, "+OK", redis.Do("SET", "dated", "x", "PXAT", fmt.Sprint(deadline)))
	require.Equal(t, fmt.Sprint(":", deadline), redis.Do("PEXPIRETIME", "dated"))
	require.Equal(t, "+OK", redis.Do("SET", "lock", "x", "PX", "20"))
	testkit.Until(t, "the lock expires", func() bool { return redis.Do("EXISTS", "lock") == ":0" })
	require.Regexp(t, `hydra_shard_clock_lead_seconds\{keyspace="default",shard="0"\} 86[34]\d\d`, metricsOf(t, n))

	require.NoError(t, n.Close())
	clock.SetWallOffset(10 * time.Minute) // for which the node is down
	n = nodetest.Start(t, config)
	redis = testkit.DialRESP(t, config.RESP)
	require.Equal(t, ":0", redis.Do("EXISTS", "minute"))
	require.Equal(t, fmt.Sprint(":", deadline), redis.Do("PEXPIRETIME", "dated"))
	left, err := nodetest.Dial(t, n.Addr()).TimeToLive(ctx, []byte("dated"))
	require.NoError(t, err)
	require.InDelta(t, 49, left.Minutes(), 1.01)

	job := Job{Cluster: control.At(n.Addr()), Progress: func(string, int64, int64) {}}
	var file bytes.Buffer
	_, err = job.Write(ctx, &file)
	require.NoError(t, err)
	require.Equal(t, ":1", redis.Do("DEL", "dated"))
	restore := &Restore{Job: job, Overwrite: true}
	require.NoError(t, restore.from(t, file.Bytes()))
	require.Equal(t, fmt.Sprint(":", deadline), redis.Do("PEXPIRETIME", "dated"))

	c, err := job.dial(ctx, &cluster.Keyspace{Name: cluster.DefaultKeyspace})
	require.NoError(t, err)
	defer c.Close()
	exported := map[string]int64{}
	require.NoError(t, bulk.Walk(ctx, c, nil, func(r *record.Record) error {
		exported[string(r.Key)] = r.Expiry
		return nil
	}))
	require.Equal(t, map[string]int64{"dated": deadline}, exported)
}

func metricsOf(t *testing.T, n *node.Node) string {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+n.AdminAddr()+"/metrics", nil)
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return string(page)
}
