package arc

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func offered(c *Cache, take bool) (keys []uint64, reads []int) {
	c.Report(func(key uint64, count int) bool {
		keys, reads = append(keys, key), append(reads, count)
		return take
	})
	return keys, reads
}

func TestReportTakesTurnsAndKeepsWhatIsNotTaken(t *testing.T) {
	c := New(8)
	for _, key := range []uint64{1, 2, 1, 3, 4} {
		c.Read(key, 1)
	}
	c.Read(5, 7)
	offered(c, false)
	keys, reads := offered(c, true)
	require.Equal(t, []uint64{5, 4, 1, 3, 2}, keys)
	require.Equal(t, []int{7, 1, 2, 1, 1}, reads)

	c.Read(2, 1)
	keys, _ = offered(c, true)
	require.Equal(t, []uint64{2}, keys)
}

func TestScanDoesNotDisplaceFrequentKeys(t *testing.T) {
	c := New(100)
	for key := range uint64(50) {
		c.Read(key, 2)
	}
	for key := range uint64(10_000) {
		c.Read(1000+key, 1)
	}
	keys, _ := offered(c, true)
	require.Len(t, keys, 100)
	for key := range uint64(50) {
		require.Contains(t, keys, key)
	}
}

func TestListsKeepTheirBoundsAndAdapt(t *testing.T) {
	c, random, targets := New(32), rand.New(rand.NewPCG(1, 2)), map[int]bool{}
	for step := range 200_000 {
		c.Read(random.Uint64N(uint64(20+step/1000%100)), 1+random.IntN(8)/7)
		require.True(t, c.lengths[recent]+c.lengths[frequent] <= 32 &&
			c.lengths[recent]+c.lengths[recentGhosts] <= 32 &&
			len(c.nodes) <= lists+64)
		targets[c.target] = true
	}
	require.Greater(t, len(targets), 16)
}
