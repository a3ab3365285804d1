package shard

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/record"
)

func storeOf(t *testing.T, items int) *primary {
	p := newPrimary(t)
	for i := range items {
		r := record.Record{Kind: record.Put, Position: record.Position(i + 1), Key: fmt.Append(nil, i)}
		r.Caller = 7
		require.NoError(t, p.Apply(&r))
	}
	return p
}

func TestCheckpointHasTheItemsUpToAPositionInBoundedSteps(t *testing.T) {
	const items, upTo = 20_000, 50
	from := storeOf(t, items)
	to := newPrimary(t)
	steps := 0
	for cursor := uint32(0); steps == 0 || cursor != 0; steps++ {
		var records []byte
		records, cursor = from.AppendCheckpoint(nil, cursor, upTo, 1<<20)
		require.NoError(t, record.Each(records, to.Apply))
	}
	require.EqualValues(t, upTo, to.Usage().Items)
	require.Equal(t, from.callers, to.callers)
	require.GreaterOrEqual(t, steps, items/checkpointItems)
}

func TestLoadEndsWithAnIndexThatSuitsItsItems(t *testing.T) {
	const items = 10_000
	grown := storeOf(t, items)
	records, _ := grown.Snapshot()(nil, 1<<30)
	for _, expected := range []int64{0, items, 100 * items} {
		p := newPrimary(t)
		require.NoError(t, p.BeginLoad(expected))
		require.NoError(t, record.Each(records, p.Apply))
		p.EndLoad()
		require.EqualValues(t, items, p.Usage().Items)
		if expected <= items {
			require.Equal(t, grown.table.index.buckets, p.table.index.buckets)
		} else {
			require.EqualValues(t, items/2, p.table.index.buckets)
		}
	}
}

// A piece of a checkpoint must fit into the room that a full disk has, whatever shares a bucket.
func TestCheckpointGivesLargeItemsOneAtATime(t *testing.T) {
	const items, size = 20, 100 << 10
	from := newPrimary(t)
	for i := range items {
		r := record.Record{Kind: record.Put, Position: record.Position(i + 1), Key: fmt.Append(nil, i)}
		r.Value = make([]byte, size)
		require.NoError(t, from.Apply(&r))
	}
	seen := map[string]int{}
	for cursor, first := uint32(0), true; first || cursor != 0; first = false {
		var records []byte
		records, cursor = from.AppendCheckpoint(nil, cursor, items, size/2)
		require.Less(t, len(records), 2*size)
		require.NoError(t, record.Each(records, func(r *record.Record) error {
			if r.Kind == record.Put {
				seen[string(r.Key)]++
				require.Equal(t, 1, seen[string(r.Key)])
			}
			return nil
		}))
	}
	require.Len(t, seen, items)
}
