package driver

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// Each shard is as busy as it can be while it has the largest share, and keeps those slots as more are split off.
func TestEveryShardGetsSlotsWithinTheBoundForAll(t *testing.T) {
	all := newCallTable()
	for index := range 1024 {
		p := all.poolOfShard(uint32(index), index+1)
		made := 0
		for p.maybeGrow() != nil {
			made++
		}
		require.GreaterOrEqual(t, made, leastCalls)
		require.LessOrEqual(t, made, maxCalls)
	}
	require.LessOrEqual(t, len(all.slots.all()), maxSlots)
}
