package replication

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

func TestMessagesOfOlderReleasesLackTheLastWord(t *testing.T) {
	sentBeat := (&heartbeat{echo: 5, flags: flagParks}).append(nil)
	var b heartbeat
	require.True(t, b.decode(sentBeat[:5*8]))
	require.Equal(t, heartbeat{echo: 5}, b)

	sentProgress := (&progress{grant: grant{grantedAt: 9}, dataSize: 10}).append(nil)
	var p progress
	require.True(t, p.decode(sentProgress[:9*8]))
	require.Equal(t, progress{grant: grant{grantedAt: 9}}, p)
}

func TestOlderReleasesSeeEveryFaultyDiskAsFailing(t *testing.T) {
	states := []cluster.DiskState{cluster.DiskRecovering, cluster.DiskFull, cluster.DiskFailing, cluster.DiskHung}
	for _, state := range states {
		m := progress{flags: diskFlags(state)}
		require.Equal(t, state.Faulty(), m.flags&flagDiskFailing != 0, state)
		require.Equal(t, state.Rank(), m.diskState().Rank(), state)
	}
}
