package sockets_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/sys/sockets"
)

type door struct{ closed bool }

func (d *door) Close() error {
	d.closed = true
	return nil
}

func TestABurstWaitsAndOnlyTheIdleAreEvicted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := sockets.NewPending(1, time.Hour)
		var quick, idle, last door
		leave := l.Enter(t.Context(), &quick)
		time.AfterFunc(time.Millisecond, func() { leave() })
		l.AwaitRoom(t.Context())
		leaveLate := l.Enter(t.Context(), &idle)
		require.False(t, quick.closed)

		l.AwaitRoom(t.Context())
		leaveLast := l.Enter(t.Context(), &last)
		require.True(t, idle.closed, "its descriptor is back at once")
		require.False(t, leaveLate())
		require.True(t, leaveLast())
	})
}
