package node_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestVerificationsAreBoundedAndExpire(t *testing.T) {
	ctx := testkit.Context(t)
	c := control.At(nodetest.Start(t, nodetest.Config(t)).Addr())
	survey, err := c.Look(ctx)
	require.NoError(t, err)
	shard := survey.View.Shards[0]
	ask := func(step wire.VerifyStep, token int64, expiry time.Duration) error {
		_, err := c.Ask(ctx, c.Addrs[0], wire.Hello{
			Purpose: wire.ForVerify, Keyspace: &cluster.Keyspace{}, Verify: &wire.VerifyRequest{
				Step: step, Shard: shard.ID, Epoch: shard.Epoch, Token: token, Expiry: expiry, Disk: true,
				Scope: digest.Scope{Range: digest.Everything},
			},
		})
		return err
	}
	require.ErrorContains(t, ask(wire.VerifyBegin, 0, time.Hour), "malformed")
	require.ErrorContains(t, ask(wire.VerifyBegin, 1, 0), "malformed")

	token := int64(1)
	for ; err == nil; token++ {
		require.Less(t, token, int64(1000), "there is no limit")
		err = ask(wire.VerifyBegin, token, time.Hour)
	}
	require.True(t, wire.Refused(err, wire.CodeLimit), err)
	require.NoError(t, ask(wire.VerifyEnd, 1, 0))

	// There is room for one now, so each of these begins only when the one before it has ended or expired.
	for i := range int64(3) {
		testkit.Until(t, "there is room", func() bool {
			return ask(wire.VerifyBegin, token+i, time.Millisecond) == nil
		})
	}
	require.ErrorContains(t, ask(wire.VerifyPoll, token, 0), "expired")
}

// That refusal is how a caller knows a node of an older release.
func TestAnUnknownPurposeIsRecognised(t *testing.T) {
	addr := nodetest.Start(t, nodetest.Config(t)).Addr()
	hello := wire.Hello{Purpose: "later", Keyspace: &cluster.Keyspace{}}
	_, err := transport.Caller{}.Ask(testkit.Context(t), addr, hello)
	require.True(t, wire.UnknownPurpose(err), err)
}
