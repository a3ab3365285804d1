package bench

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestZipfianWorkloadHasItsShape(t *testing.T) {
	const records, count = 1000, 200_000
	hits, updates := make([]int, records), 0
	for _, op := range (Workload{GetPercent: 90, Zipfian: true}).generate(records, count, 1) {
		hits[op&^update]++
		updates += int(op / update)
	}
	require.InEpsilon(t, count/10, updates, 0.03)
	slices.Sort(hits)
	slices.Reverse(hits)
	require.Positive(t, hits[records-1], "every record is drawn")
	for _, rank := range []int{1, 2, 10, 100} {
		require.InEpsilon(t, count*math.Pow(float64(rank), -theta)*newZipf(records)[0], hits[rank-1], 0.15, rank)
	}
}

func TestValueShowsDamageAndMixUps(t *testing.T) {
	value := fillValue(make([]byte, 32), 7, 99)
	require.True(t, validValue(value, 7, 32))
	require.False(t, validValue(value, 8, 32))
	copy(value[16:], fillValue(make([]byte, 32), 7, 100)[16:])
	require.False(t, validValue(value, 7, 32))
	require.Equal(t, "bench:0000000042", string(fillKey(make([]byte, KeySize), 42)))
}
