package sockets_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/sys/sockets"
)

type fakeConn struct{ closed bool }

func (c *fakeConn) Close() error {
	c.closed = true
	return nil
}

func TestABurstWaitsAndOnlyTheIdleAreEvicted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pending := sockets.NewPending(1, time.Hour)
		var quick, idle, last fakeConn
		leave := pending.Enter(t.Context(), &quick)
		time.AfterFunc(time.Millisecond, func() { leave() })
		pending.AwaitRoom(t.Context())
		leaveLate := pending.Enter(t.Context(), &idle)
		require.False(t, quick.closed)

		pending.AwaitRoom(t.Context())
		leaveLast := pending.Enter(t.Context(), &last)
		require.True(t, idle.closed, "its descriptor is back at once")
		require.False(t, leaveLate())
		require.True(t, leaveLast())
	})
}
