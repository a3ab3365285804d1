package persist

import (
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/record"
)

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// This test measures the heap of the whole process, so it must not run in parallel with others.
func TestAFolderTakesASnapshotWithinTheHeapThatItIsGiven(t *testing.T) {
	const (
		heapBytes = 32 << 20
		// The heap is for the usual two or three journals. A cleaner that falls behind leaves up to five.
		tolerated = heapBytes * 3 / 2
		items     = 48
	)
	value := strings.Repeat("v", 1<<20)
	before := liveHeap()
	f := newFolder(t, Options{HeapBytes: heapBytes})
	for i := range items {
		f.store(shardA, &record.Batch{
			Wipe:     i == 0,
			Snapshot: encode(put(record.Position(i+1), strconv.Itoa(i), value)),
			Complete: i == items-1,
			Base:     items,
		})
		require.Less(t, liveHeap()-before, int64(tolerated))
	}

	f.options.HeapBytes = 0
	f.reopen()
	require.Len(t, f.load(shardA).items, items)
}

func TestAmpleMemoryLeavesTheLimitsAlone(t *testing.T) {
	t.Parallel()
	require.Equal(t, defaultLimits, defaultLimits.within(0))
	require.Equal(t, defaultLimits, defaultLimits.within(128<<20))
}
