//go:build !rdma

package node_test

import (
	"bytes"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

var largeValue = bytes.Repeat([]byte("in the value log"), 4096)

// Every later version must open what an earlier one has stored.
func TestFolderOfFormat1Opens(t *testing.T) {
	const checksum = "2a29d0d8ed369783bf1e3b83b08bbe6a9b5666e002a4605f5b6288e10d4e49b2"
	config := nodetest.Config(t)
	ctx := testkit.Context(t)
	untar := exec.Command("tar", "-xzf", "-", "--no-same-owner", "-C", config.Data)
	untar.Stdin = bytes.NewReader(testkit.ReleasedFixture(t, "testdata/format1.tar.gz", checksum))
	require.NoError(t, untar.Run())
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
