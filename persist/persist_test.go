package persist

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestCopyComesBackAsItWasStored(t *testing.T) {
	f := newFolder(t, Options{})
	hash := put(3, "!badger!\x00", "fields")
	hash.Content = layout.Content{Type: layout.Hash, Cost: 40, Expiry: 5000, Value: hash.Value}
	hash.Clock = 4000
	hash.Outcome = record.Outcome{Caller: 7, Number: 2, Status: 1, Result: -3}
	records := encode(
		put(1, "gone", "1"),
		put(2, "", ""),
		hash,
		put(4, strings.Repeat("k", layout.MaxKey), strings.Repeat("v", layout.MaxValue)),
		record.Record{Kind: record.Delete, Position: record.Start(2), Key: []byte("gone")},
	)
	f.store(shardA, &record.Batch{Log: [][]byte{records}})
	f.store(shardB, logOf(put(9, "other", "shard")))
	f.reopen()

	require.Equal(t, []cluster.ShardID{shardA, shardB}, f.Copies())
	var loaded []byte
	position, err := f.Load(shardA, func(r *record.Record) error {
		loaded = r.Append(loaded)
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, record.Start(2), position)
	require.True(t, bytes.Equal(records, loaded))
}

func TestNotesOfAnySizeAreKept(t *testing.T) {
	f := newFolder(t, Options{})
	for _, size := range []int{10, 5 << 20, partBytes, 1} {
		note := bytes.Repeat([]byte{byte(size)}, size)
		require.NoError(t, f.SetNote("name", note))
		require.NoError(t, f.SetNote("name2", []byte("other")))
		f.reopen()
		kept, err := f.Note("name")
		require.NoError(t, err)
		require.True(t, bytes.Equal(note, kept), size)
	}
	missing, err := f.Note("nam")
	require.NoError(t, err)
	require.Nil(t, missing)
}

// Collecting Badger's value log can bring deleted keys back, and not collecting it fills the disk.
func TestNothingGoesIntoTheValueLog(t *testing.T) {
	f := newFolder(t, Options{})
	f.store(shardA, logOf(put(1, "key", strings.Repeat("v", 3<<20))))
	require.NoError(t, f.SetNote("name", make([]byte, 3<<20)))
	f.close()
	valueLogs, _ := filepath.Glob(filepath.Join(f.dir, journalDir, "*", "*"+valueLogSuffix))
	require.NotEmpty(t, valueLogs)
	for _, path := range valueLogs {
		require.Less(t, diskBytes(path), int64(8<<10), path)
	}
}

func TestBatchLargerThanACommitAndStoredTwice(t *testing.T) {
	f := newFolder(t, Options{limits: tinyLimits})
	snapshot := put(5, "0", "from the snapshot")
	var records []record.Record
	for i := range 10_000 {
		r := put(record.Position(i+11), fmt.Sprint(i%7000), fmt.Sprint(i))
		r.Caller = uint64(i + 1)
		records = append(records, r)
	}
	batch := &record.Batch{Snapshot: encode(snapshot), Complete: true, Base: 10, Log: [][]byte{encode(records...)}}
	f.store(shardA, &record.Batch{Wipe: true})
	f.store(shardA, batch)
	f.store(shardA, batch)
	f.reopen()
	require.Equal(t, newState(records...), f.load(shardA))
}

func TestHalfASnapshotIsUnusableAndGarbageGoes(t *testing.T) {
	f := newFolder(t, Options{limits: tinyLimits})
	for i := range 20 {
		f.store(shardA, logOf(put(record.Position(i+1), fmt.Sprint(i), strings.Repeat("old", 10_000))))
	}
	f.store(shardA, &record.Batch{Wipe: true, Snapshot: encode(put(7, "half", "1"))})
	f.reopen()
	require.Empty(t, f.Copies())
	testkit.Until(t, "the garbage is gone", func() bool { return diskBytes(filepath.Join(f.dir, logDir)) == 0 })

	f.store(shardB, logOf(put(1, "kept", "1")))
	f.reopen()
	require.Equal(t, []cluster.ShardID{shardB}, f.Copies())
	f.store(shardB, nil)
	f.reopen()
	require.Empty(t, f.Copies())
}

func TestFragileCopySurvivesOnlyTheCleanStopRightBefore(t *testing.T) {
	f := newFolder(t, Options{})
	for id, final := range map[cluster.ShardID]bool{shardA: true, shardB: false} {
		batch := logOf(put(1, "key", "value"))
		batch.Fragile = true
		batch.Final = final
		f.store(id, batch)
	}
	f.reopen()
	require.Equal(t, []cluster.ShardID{shardA}, f.Copies())
	f.reopen()
	require.Empty(t, f.Copies())
}

func listing(t *testing.T, dir string) string {
	out, err := exec.Command("find", dir, "-printf", "%p %s %T@\n").Output()
	require.NoError(t, err)
	return string(out)
}

func TestFolderIsGuarded(t *testing.T) {
	f := newFolder(t, Options{})
	_, err := Open(f.dir, zap.NewNop())
	require.ErrorContains(t, err, "another process is using")
	f.close()

	require.NoError(
		t,
		os.WriteFile(filepath.Join(f.dir, formatFile), fmt.Appendf(nil, formatText, currentFormat+1), 0o600),
	)
	before := listing(t, f.dir)
	_, err = Open(f.dir, zap.NewNop())
	require.ErrorContains(t, err, "run a newer version")
	require.Equal(t, before, listing(t, f.dir))
}

func TestReplayOfACopyThatIsReplaced(t *testing.T) {
	f := newFolder(t, Options{})
	f.store(shardA, logOf(put(1, "key", "value")))
	pin := f.Pin(shardA)
	defer pin.Release()
	done := make(chan error)
	go func() { done <- pin.Replay(context.Background(), 2, newState().apply) }()
	f.store(shardA, &record.Batch{Wipe: true, Complete: true, Base: 2})
	require.ErrorIs(t, <-done, errReplaced)
}

func FuzzRun(f *testing.F) {
	var e runEncoder
	e.add(&record.Record{
		Kind: record.Put, Position: record.Start(3), Clock: 5, Key: []byte("key"),
		Content: layout.Content{Type: layout.Hash, Cost: 1, Expiry: 2, Value: []byte("value")},
		Outcome: record.Outcome{Caller: 1, Number: 2, Status: 3, Result: -4},
	})
	f.Add(e.finish(1, 1).data)
	f.Fuzz(func(t *testing.T, data []byte) {
		decode := func(r run, e *runEncoder) (records []byte, err error) {
			err = r.each(func(r *record.Record) error {
				records = r.Append(records)
				e.add(r)
				return nil
			})
			return records, err
		}
		var e runEncoder
		records, err := decode(run{data: append(data, make([]byte, runTrailerSize)...)}, &e)
		if err != nil {
			return
		}
		again, err := decode(e.finish(1, 1), &runEncoder{})
		require.NoError(t, err)
		require.Equal(t, records, again)
	})
}
