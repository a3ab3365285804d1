package bench

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
)

// instantStore makes up the value that a GET should find, and ignores writes.
type instantStore struct{ Store }

func (instantStore) GetInto(_ context.Context, _, buffer []byte) ([]byte, error) {
	return fillValue(buffer, 0, 1), nil
}

func (instantStore) Put(context.Context, []byte, []byte) error { return nil }

// BenchmarkPlay measures the loop itself, whose time is part of every result.
func BenchmarkPlay(b *testing.B) {
	const ops = 100_000
	load := Load{Records: 1, ValueSize: 32, Callers: 1, Progress: func(string, int, int) {}}
	trace := Workload{GetPercent: 90}.Trace(load.Records, ops, 1)
	b.ReportAllocs()
	for b.Loop() {
		_, err := load.Play(b.Context(), instantStore{}, trace, 0)
		require.NoError(b, err)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*ops), "ns/request")
}
