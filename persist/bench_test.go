package persist

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/record"
)

// Run the benchmarks with HYDRA_ASSERT=0. TestMain puts their folders in memory where it can, so they measure our
// work and Badger's, and not the disk's.

// appendPuts appends count writes of 100 bytes each, which follow the position after.
func appendPuts(dst []byte, after record.Position, count int) []byte {
	r := put(after, "key-0000", strings.Repeat("v", 92))
	for range count {
		r.Position++
		be.PutUint32(r.Key[4:], uint32(r.Position))
		dst = r.Append(dst)
	}
	return dst
}

// BenchmarkCommit stores one batch at a time, as a copy does: a single record under sync, and many under async.
func BenchmarkCommit(b *testing.B) {
	for _, count := range []int{1, 1000} {
		b.Run(fmt.Sprint("records=", count), func(b *testing.B) {
			db, err := Open(b.TempDir(), nil)
			require.NoError(b, err)
			defer func() { require.NoError(b, db.Close()) }()
			results := make(chan error, 1)
			done := func(err error) { results <- err }
			batch := &record.Batch{Log: make([][]byte, 1)}
			var position record.Position

			b.ReportAllocs()
			for b.Loop() {
				// Without checkpoints, only a wipe keeps the folder small.
				batch.Wipe = position%1_000_000 == 0
				batch.Complete = batch.Wipe
				batch.Base = position
				batch.Log[0] = appendPuts(batch.Log[0][:0], position, count)
				position += record.Position(count)
				db.Store(shardA, batch, done)
				if err := <-results; err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkLoad reads a copy from sealed segments, as a start does.
func BenchmarkLoad(b *testing.B) {
	const count = 200_000
	dir := b.TempDir()
	db, err := Open(dir, nil)
	require.NoError(b, err)
	results := make(chan error, 1)
	db.Store(shardA, &record.Batch{Log: [][]byte{appendPuts(nil, 0, count)}}, func(err error) { results <- err })
	require.NoError(b, <-results)
	require.NoError(b, db.Close())
	db, err = Open(dir, nil)
	require.NoError(b, err)
	defer func() { require.NoError(b, db.Close()) }()
	pin := db.Pin(shardA)
	defer pin.Release()
	ignore := func(*record.Record) error { return nil }
	require.NoError(b, pin.Replay(b.Context(), count, ignore)) // This seals the log, so nothing runs beside the loads.

	b.ReportAllocs()
	for b.Loop() {
		if _, err := db.Load(shardA, ignore); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/record")
}
