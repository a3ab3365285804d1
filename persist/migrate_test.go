package persist

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// format1Folder unpacks one that the first release wrote, and never closed. It is never made again. Beside shardA it
// has shardB with a forgotten caller, half a snapshot, and two fragile copies of which one is final.
func format1Folder(t *testing.T) (dir string, wantA *state) {
	dir = t.TempDir()
	const checksum = "4b8d0747cc878eee09c575a0bedd71496bbd8feaaf6d848c71559a6077e9ee44"
	untar := exec.Command("tar", "-xzf", "-", "--no-same-owner", "-C", dir)
	untar.Stdin = bytes.NewReader(testkit.ReleasedFixture(t, "testdata/format1-killed.tar.gz", checksum))
	output, err := untar.CombinedOutput()
	require.NoError(t, err, "%s", output)
	// They are all zeros from here on, and the tests copy them many times.
	require.NoError(t, os.Truncate(filepath.Join(dir, format1Dir, "00001.mem"), 256<<10))
	require.NoError(t, os.Truncate(filepath.Join(dir, format1Dir, "000003.vlog"), 256<<10))

	var records []record.Record
	for i := range 120 {
		key := fmt.Sprint(i/40, "-", i%40)
		records = append(records, put(record.Position(i+1), key, strings.Repeat(key, []int{10, 2000}[i%2])))
	}
	hash := put(121, "hash", "")
	hash.Content = layout.Content{Type: layout.Hash, Cost: 40, Expiry: 5000, Value: []byte("fields")}
	hash.Outcome = record.Outcome{Caller: 7, Number: 2, Status: 1, Result: -3}
	records = append(records, hash, record.Record{Kind: record.Delete, Position: 122, Key: []byte("0-0")})
	return dir, newState(records...)
}

// checkMigrated opens a folder, which must be the fixture or have come from it.
func checkMigrated(t *testing.T, dir string, wantA *state, mustHaveCache bool) {
	f := &testFolder{t: t, dir: dir, options: Options{limits: tinyLimits}}
	f.open()
	defer f.close()
	copies := []cluster.ShardID{shardA, shardB, {Keyspace: 3}}
	if !mustHaveCache && len(f.Copies()) == 2 {
		copies = copies[:2] // a start had got as far as letting writes come
	}
	require.Equal(t, copies, f.Copies())
	require.Equal(t, wantA, f.load(shardA))
	b := f.load(shardB)
	require.Len(t, b.items, 1)
	require.Empty(t, b.callers)
	require.EqualValues(t, 1, b.forgotten)
	note, err := f.Note("name")
	require.NoError(t, err)
	require.Equal(t, "note", string(note))
	require.NoDirExists(t, filepath.Join(dir, format1Dir))
	require.NoFileExists(t, filepath.Join(dir, migratingFile))
}

func TestMigrationKeepsEverythingAndShowsProgress(t *testing.T) {
	dir, want := format1Folder(t)
	var percents []int64
	f := &testFolder{t: t, dir: dir, options: Options{limits: tinyLimits, Progress: func(done, total int64) {
		percents = append(percents, 100*done/total)
	}}}
	f.open()
	require.Contains(t, f.Copies(), cluster.ShardID{Keyspace: 3})
	var clock int64
	_, err := f.Load(shardA, func(r *record.Record) error {
		clock = max(clock, r.Clock)
		return nil
	})
	require.NoError(t, err)
	require.EqualValues(t, 4000, clock)
	f.close()

	require.IsNonDecreasing(t, percents)
	require.Less(t, percents[0], int64(50))
	require.EqualValues(t, 100, percents[len(percents)-1])
	format, err := os.ReadFile(filepath.Join(dir, formatFile))
	require.NoError(t, err)
	require.Equal(t, "hydradb data format 2\n", string(format))
	checkMigrated(t, dir, want, false)
}

// migrationLimits give a migration of the fixture a few journals, and so every kind of step.
func migrationLimits() limits {
	l := tinyLimits
	l.commitBytes = 128 << 10
	l.journalBytes = 256 << 10
	return l
}

func TestMigrationSurvivesACrashBeforeEveryStep(t *testing.T) {
	dir, want := format1Folder(t)
	var g gate
	var images []string
	var migrated int // the first so many images are of the migration proper
	f := &testFolder{t: t, dir: dir, options: Options{limits: migrationLimits()}}
	f.options.intercept = func(name string, step func() error) error {
		g.Lock()
		defer g.Unlock()
		images = append(images, t.TempDir())
		if name == "remove "+migratingFile {
			migrated = len(images)
		}
		if err := copyFolder(dir, images[len(images)-1]); err != nil {
			t.Error(err)
		}
		return step()
	}
	f.open()
	f.close()
	require.Greater(t, migrated, 40)
	for i, image := range images {
		checkMigrated(t, image, want, i < migrated)
	}
}

func TestMigrationSurvivesAFailureOfEveryStep(t *testing.T) {
	original, want := format1Folder(t)
	for failing, reached := 1, true; reached; failing++ {
		dir := t.TempDir()
		require.NoError(t, copyFolder(original, dir))
		var mu sync.Mutex
		steps := 0
		failOneStep := func(_ string, step func() error) error {
			mu.Lock()
			defer mu.Unlock()
			steps++
			if steps == failing {
				return errInjected
			}
			return step()
		}
		db, err := OpenWith(context.Background(), dir, Options{limits: migrationLimits(), intercept: failOneStep})
		if err == nil {
			_ = db.Close()
		} else {
			require.ErrorIs(t, err, errInjected)
		}
		reached = steps >= failing
		checkMigrated(t, dir, want, false)
	}
}

func TestMigrationChecksForRoomFirst(t *testing.T) {
	dir, want := format1Folder(t)
	littleRoom := func(string) (int64, error) { return 60 << 20, nil }
	_, err := OpenWith(context.Background(), dir, Options{freeBytes: littleRoom})
	require.ErrorContains(t, err, "it has 60 MiB free, and needs 65 MiB")
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, left, 2)
	checkMigrated(t, dir, want, true)
}

func TestMigrationCanBeEnded(t *testing.T) {
	dir, want := format1Folder(t)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	_, err := OpenWith(ctx, dir, Options{limits: tinyLimits, Progress: func(_, _ int64) { cancel() }})
	require.ErrorIs(t, err, context.Canceled)
	require.NoDirExists(t, filepath.Join(dir, journalDir))
	checkMigrated(t, dir, want, true)
}

func TestFolderCopiedOverAnotherIsRefusedUntouched(t *testing.T) {
	old, _ := format1Folder(t)
	f := newFolder(t, Options{})
	f.close()
	require.NoError(t, copyFolder(old, f.dir))
	before := listing(t, f.dir)
	_, err := OpenWith(context.Background(), f.dir, Options{})
	require.ErrorContains(t, err, "files of two formats")
	require.Equal(t, before, listing(t, f.dir))
}

func TestDamageToAnyFileOfFormat1IsFoundOrHarmless(t *testing.T) {
	dir, want := format1Folder(t)
	found := damageEachFile(t, dir, want)
	for _, kind := range []string{".sst", ".mem", ".vlog", "MANIFEST"} {
		require.Contains(t, found, kind)
	}
}

func FuzzFormat1Entry(f *testing.F) {
	f.Add([]byte("d12345678ikey"), make([]byte, format1ItemSize+3))
	f.Add([]byte("d12345678w12345678"), make([]byte, format1CallerSize))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		var r record.Record
		if decodeFormat1(key, value, &r) == nil && r.Kind == record.Put {
			require.Len(t, key, format1PrefixSize+1+len(r.Key))
			require.Len(t, value, format1ItemSize+len(r.Value))
		}
	})
}
