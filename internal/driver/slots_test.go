package driver

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// Each shard is as busy as it can be while it has the largest share, and keeps those slots as more are split off.
func TestEveryShardGetsSlotsWithinTheBoundForAll(t *testing.T) {
	var all calls
	all.init()
	for index := range 1024 {
		p := all.ofShard(uint32(index), index+1)
		made := 0
		for p.grow() != nil {
			made++
		}
		require.GreaterOrEqual(t, made, leastCalls)
		require.LessOrEqual(t, made, maxCalls)
	}
	require.LessOrEqual(t, len(all.slots.all()), maxSlots)
}
