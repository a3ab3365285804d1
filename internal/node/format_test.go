//go:build !rdma

package node_test

import (
	"bytes"
	"flag"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/node/nodetest"
	"github.com/hydradb/hydradb/internal/testkit"
)

var writeFixture = flag.String("write-fixture", "", "store a data folder of the present format in this archive")

const century = 100 * 365 * 24 * time.Hour

var largeValue = bytes.Repeat([]byte("in the value log"), 4096)

// Every later version must open what an earlier one has stored. A fixture is never made again.
func TestFolderOfFormat1Opens(t *testing.T) {
	config, ctx := nodetest.Config(t), testkit.Context(t)
	if *writeFixture != "" {
		n := nodetest.Start(t, config)
		c := nodetest.Dial(t, n.Addr())
		require.NoError(t, c.SetBatch(ctx, []client.Entry{{Key: []byte("\x00\xff")}, {Key: []byte("large"), Value: largeValue}, {Key: []byte("gone")}}))
		require.NoError(t, c.Delete(ctx, []byte("gone")))
		require.NoError(t, c.Set(ctx, []byte("expiring"), []byte("41"), client.TTL(century), client.Cost(7)))
		require.NoError(t, c.HSet(ctx, []byte("hash"), []byte("field"), []byte("value")))
		require.NoError(t, n.Close())
		require.NoError(t, exec.Command("tar", "-czSf", *writeFixture, "--owner=0", "--group=0", "-C", config.Data, ".").Run())
		return
	}
	require.NoError(t, exec.Command("tar", "-xf", "testdata/format1.tar.gz", "--no-same-owner", "-C", config.Data).Run())
	c := nodetest.Dial(t, nodetest.Start(t, config).Addr())

	values, err := c.GetBatch(ctx, [][]byte{[]byte("\x00\xff"), []byte("large"), []byte("gone")})
	require.NoError(t, err)
	require.Equal(t, [][]byte{{}, largeValue, nil}, values)
	fields, err := c.HGetAll(ctx, []byte("hash"))
	require.NoError(t, err)
	require.Equal(t, map[string][]byte{"field": []byte("value")}, fields)
	sum, err := c.Incr(ctx, []byte("expiring"), 1)
	require.NoError(t, err)
	require.EqualValues(t, 42, sum)
	ttl, err := c.TimeToLive(ctx, []byte("expiring"))
	require.NoError(t, err)
	require.Positive(t, ttl)
}
