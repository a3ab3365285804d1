package persist

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dgraph-io/badger/v4"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/testkit"
)

var shardA, shardB = cluster.ShardID{Keyspace: 1}, cluster.ShardID{Keyspace: 1, Index: 1}

type folder struct {
	*DB
	t *testing.T
}

func newFolder(t *testing.T) *folder {
	f := &folder{t: t}
	f.open(t.TempDir())
	t.Cleanup(func() {
		if f.DB != nil {
			require.NoError(t, f.Close())
		}
	})
	return f
}

func (f *folder) open(dir string) {
	var err error
	f.DB, err = Open(dir, zap.NewNop())
	require.NoError(f.t, err)
}

func (f *folder) close() (dir string) {
	dir = f.dir
	require.NoError(f.t, f.Close())
	f.DB = nil
	return dir
}

func (f *folder) reopen() { f.open(f.close()) }

func (f *folder) store(id cluster.ShardID, batch *record.Batch) {
	done := make(chan error, 1)
	f.Store(id, batch, func(err error) { done <- err })
	require.NoError(f.t, <-done)
}

func (f *folder) load(id cluster.ShardID) (items map[string]string, records []record.Record, position record.Position) {
	items = map[string]string{}
	position, err := f.Load(id, func(r *record.Record) error {
		if r.Kind == record.Put {
			items[string(r.Key)] = string(r.Value)
		}
		kept := *r
		kept.Key, kept.Value = bytes.Clone(r.Key), bytes.Clone(r.Value)
		records = append(records, kept)
		return nil
	})
	require.NoError(f.t, err)
	return items, records, position
}

func put(position record.Position, key, value string) record.Record {
	return record.Record{Kind: record.Put, Position: position, Key: []byte(key), Content: layout.Content{Value: []byte(value)}}
}

func encode(records ...record.Record) (b []byte) {
	for i := range records {
		b = records[i].Append(b)
	}
	return b
}

func logOf(records ...record.Record) *record.Batch {
	return &record.Batch{Log: [][]byte{encode(records...)}}
}

func TestCopyComesBackAsItWasStored(t *testing.T) {
	f := newFolder(t)
	hash := put(3, "!badger!\x00", "fields")
	hash.Type, hash.Cost, hash.Expiry, hash.Clock = layout.Hash, 40, 5000, 4000
	hash.Outcome = record.Outcome{Caller: 7, Number: 2, Status: 1, Result: -3}
	large, long := strings.Repeat("v", layout.MaxValue), strings.Repeat("k", layout.MaxKey)
	f.store(shardA, logOf(put(1, "gone", "1"), put(2, "", ""), hash, put(4, long, large), record.Record{Kind: record.Delete, Position: 5, Key: []byte("gone")}))
	f.store(shardB, logOf(put(9, "other", "shard")))
	require.NoError(t, f.SetNote("name", []byte("note")))
	f.reopen()

	require.Equal(t, []cluster.ShardID{shardA, shardB}, f.Copies())
	items, records, position := f.load(shardA)
	require.EqualValues(t, 5, position)
	require.True(t, len(items) == 3 && items[long] == large)
	require.Contains(t, items, "")
	require.EqualValues(t, 4000, records[0].Clock)
	require.Equal(t, record.Record{Kind: record.Put, Position: 3, Key: hash.Key, Content: hash.Content}, records[2])
	require.Equal(t, record.Record{Kind: record.Note, Position: 3, Outcome: hash.Outcome}, records[4])
	note, err := f.Note("name")
	require.NoError(t, err)
	require.Equal(t, "note", string(note))
}

func TestBatchLargerThanATransactionAndStoredTwice(t *testing.T) {
	f := newFolder(t)
	var records []record.Record
	for i := range 40_000 {
		r := put(record.Position(i+11), fmt.Sprint(i%30_000), fmt.Sprint(i))
		r.Caller = uint64(i + 1)
		records = append(records, r)
	}
	batch := logOf(records...)
	f.store(shardA, &record.Batch{Wipe: true})
	batch.Snapshot, batch.Complete, batch.Base = encode(put(5, "0", "from the snapshot")), true, 10
	f.store(shardA, batch)
	f.store(shardA, batch)
	f.reopen()
	items, _, position := f.load(shardA)
	require.EqualValues(t, 40_010, position)
	require.Len(t, items, 30_000)
	require.Equal(t, "30000", items["0"])
}

func (f *folder) entries(prefix byte) (count int) {
	require.NoError(f.t, f.each([]byte{prefix}, func(_, _ []byte) error { count++; return nil }))
	return count
}

func TestHalfASnapshotIsUnusableAndGarbageGoes(t *testing.T) {
	f := newFolder(t)
	for i := range 5 {
		var records []record.Record
		for j := range 1000 {
			records = append(records, put(record.Position(i*1000+j+1), fmt.Sprint(i, "-", j), "old"))
		}
		f.store(shardA, logOf(records...))
	}
	f.store(shardB, logOf(put(1, "kept", "1")))
	f.store(shardA, &record.Batch{Wipe: true, Snapshot: encode(put(7, "half", "1"))})
	f.reopen()
	require.Equal(t, []cluster.ShardID{shardB}, f.Copies())
	testkit.Until(t, "the garbage is gone", func() bool { return f.entries(prefixData) == 1 && f.entries(prefixGarbage) == 0 })

	f.store(shardB, nil)
	f.reopen()
	require.Empty(t, f.Copies())
}

func TestForgottenCallersLeaveTheDisk(t *testing.T) {
	f := newFolder(t)
	note := func(position record.Position) record.Record {
		return record.Record{Kind: record.Note, Position: position, Outcome: record.Outcome{Caller: uint64(position)}}
	}
	f.store(shardA, logOf(note(1), note(2), note(3), record.Record{Kind: record.Forget, Position: 4, Outcome: record.Outcome{Result: 2}}))
	testkit.Until(t, "two are deleted", func() bool { return f.entries(prefixData) == 1 })
	f.reopen()
	_, records, _ := f.load(shardA)
	require.EqualValues(t, 2, records[0].Result)
	require.Equal(t, []record.Record{note(3)}, records[1:])
}

func TestFragileCopySurvivesOnlyTheCleanStopRightBefore(t *testing.T) {
	f := newFolder(t)
	for id, final := range map[cluster.ShardID]bool{shardA: true, shardB: false} {
		batch := logOf(put(1, "key", "value"))
		batch.Fragile, batch.Final = true, final
		f.store(id, batch)
	}
	f.reopen()
	require.Equal(t, []cluster.ShardID{shardA}, f.Copies())
	f.reopen()
	require.Empty(t, f.Copies())
}

func TestDamagedEntryIsAnErrorOfItsOwnClass(t *testing.T) {
	f := newFolder(t)
	f.store(shardA, logOf(put(1, "key", "value")))
	f.reopen()
	key, value := itemEntry(f.opened[shardA].Generation, new(put(1, "key", "value")))
	value[len(value)-1] ^= 1
	require.NoError(t, f.badger.Update(func(txn *badger.Txn) error { return txn.Set(key, value) }))
	_, err := f.Load(shardA, func(*record.Record) error { return nil })
	require.ErrorIs(t, err, ErrCorrupt)
	require.ErrorContains(t, err, f.dir)
}

func TestFolderIsGuarded(t *testing.T) {
	f := newFolder(t)
	_, err := Open(f.dir, zap.NewNop())
	require.ErrorContains(t, err, "another process is using")

	dir := f.close()
	for _, name := range []string{"00009.mem", "000009.vlog"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, badgerDir, name), nil, 0o600))
	}
	f.open(dir) // despite the empty files that a crash can leave
	f.close()

	require.NoError(t, os.WriteFile(filepath.Join(dir, formatFile), fmt.Appendf(nil, formatText, format+1), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, badgerDir, "00009.mem"), nil, 0o600))
	listing := func() string {
		out, err := exec.Command("find", dir, "-printf", "%p %s %T@\n").Output()
		require.NoError(t, err)
		return string(out)
	}
	before := listing()
	_, err = Open(dir, zap.NewNop())
	require.ErrorContains(t, err, "run a newer version")
	require.Equal(t, before, listing())
}

func FuzzEntry(f *testing.F) {
	for _, entry := range [][2][]byte{pair(itemEntry(1, new(put(2, "key", "value")))), pair(callerEntry(1, callerWrite{position: 2}))} {
		f.Add(entry[0], entry[1][checksumSize:])
	}
	f.Fuzz(func(t *testing.T, key, payload []byte) {
		_, _ = unseal(key, payload)
		var r record.Record
		if decodeData(key, payload, &r) != nil {
			return
		}
		again := pair(itemEntry(be.Uint64(key[1:]), &r))
		if r.Kind == record.Note {
			again = pair(callerEntry(be.Uint64(key[1:]), callerWrite{r.Outcome, r.Position}))
		}
		require.Equal(t, key[1:], again[0][1:])
		require.Equal(t, payload, again[1][checksumSize:])
	})
}

func pair(key, value []byte) [2][]byte { return [2][]byte{key, value} }

// Collecting Badger's value log can bring deleted keys back, and only what stays out of that log needs no collection.
func TestOrdinaryValuesStayOutOfTheValueLog(t *testing.T) {
	f := newFolder(t)
	f.store(shardA, logOf(put(1, "key", strings.Repeat("v", 256<<10))))
	for _, path := range files(filepath.Join(f.close(), badgerDir), ".vlog") {
		require.Less(t, usedLength(t, path), int64(1<<10), path)
	}
}
