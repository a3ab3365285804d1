package persist

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func loadA(dir string) (*state, error) {
	db, err := OpenWith(context.Background(), dir, Options{limits: tinyLimits})
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	return loadState(db, shardA)
}

func overwrite(path string, at int) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err == nil {
		_, err = file.WriteAt([]byte("\x55\xaa\x55\xaa"), int64(at))
		_ = file.Close()
	}
	return err
}

var damages = map[string]func(path string, used int) error{
	"deleted":         func(path string, _ int) error { return os.Remove(path) },
	"emptied":         func(path string, _ int) error { return os.Truncate(path, 0) },
	"cut in half":     func(path string, used int) error { return os.Truncate(path, int64(used/2)) },
	"cut by a little": func(path string, used int) error { return os.Truncate(path, int64(max(used-3, 0))) },
	"hit midway":      func(path string, used int) error { return overwrite(path, used/2) },
	"hit at the end":  func(path string, used int) error { return overwrite(path, max(used-6, 0)) },
}

// damageEachFile requires every damage to be harmless, or else found and blamed on its file. It returns the files in
// which some was found.
func damageEachFile(t *testing.T, original string, want *state) (found string) {
	dir := filepath.Join(t.TempDir(), "copy")
	require.NoError(t, filepath.WalkDir(original, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name := path[len(original):]
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		for how, damage := range damages {
			require.NoError(t, copyFolder(original, dir))
			require.NoError(t, damage(dir+name, usedLength(data)))
			for attempt := range 2 { // a refusal must not make the next start succeed
				loaded, err := loadA(dir)
				if err == nil {
					require.Equal(t, want, loaded, "%s %s", name, how)
					break
				}
				found += name + " "
				if attempt == 0 && how != "deleted" && how != "emptied" {
					require.ErrorContains(t, err, name, how)
				}
			}
			require.NoError(t, os.RemoveAll(dir))
		}
		return nil
	}))
	return found
}

// usedFolder has a checkpoint, a sealed segment and a journal.
func usedFolder(t *testing.T, g *gate) (*testFolder, *state) {
	m := newMemory()
	m.wipe(shardA)
	m.setOnDisk(shardA)
	f := newFolder(t, Options{Memory: m, limits: tinyLimits, intercept: g.intercept})
	var all []record.Record
	write := func() {
		r := put(record.Position(len(all)+1), fmt.Sprint(len(all)%200), strings.Repeat(fmt.Sprint(len(all)%10), 400))
		all = append(all, r)
		m.apply(shardA, r)
		f.store(shardA, logOf(r))
	}
	testkit.Until(t, "there is a checkpoint", func() bool {
		for range 200 {
			write()
		}
		return f.contents.state(shardA).Absorbed > 0
	})
	f.options.Memory = nil
	f.reopen()
	for range 160 {
		write()
	}
	testkit.Until(t, "the log is sealed", func() bool { return f.contents.unsealed() == 0 })
	write()
	return f, newState(all...)
}

func TestDamageToAnyFileIsFoundOrHarmless(t *testing.T) {
	var g gate
	f, want := usedFolder(t, &g)
	found := damageEachFile(t, g.crash(t, f.dir), want)
	for _, kind := range []string{`/log/\d+.sst`, `/checkpoint/\d+.sst`, `/journal/\d+/\d+.mem`, "MANIFEST"} {
		require.Regexp(t, kind, found)
	}

	f.close()
	require.Regexp(t, `/journal/\d+/\d+.sst`, damageEachFile(t, g.crash(t, f.dir), want))
}

func TestMissingFoldersAndSwappedFilesAreFound(t *testing.T) {
	var g gate
	f, _ := usedFolder(t, &g)
	f.close()
	swap := func(subfolder string) func(string) error {
		return func(dir string) error {
			tables := files(filepath.Join(dir, subfolder), tableSuffix)
			return copyWithoutTrailingZeros(tables[0], tables[1])
		}
	}
	remove := func(names ...string) func(string) error {
		return func(dir string) error {
			for _, name := range names {
				require.NoError(t, os.RemoveAll(filepath.Join(dir, name)))
			}
			return nil
		}
	}
	for how, damage := range map[string]func(dir string) error{
		"no journals":                    remove(journalDir),
		"no journals, witness or format": remove(journalDir, witnessFile, formatFile),
		"no log":                         remove(logDir),
		"no checkpoint":                  remove(checkpointDir),
		"one segment twice":              swap(logDir),
		"one piece twice":                swap(checkpointDir),
	} {
		dir := g.crash(t, f.dir)
		require.NoError(t, damage(dir))
		_, err := loadA(dir)
		require.ErrorIs(t, err, ErrCorrupt, how)
	}
}

func TestReplayLeavesNothingInAJournalThatItHasNotReadFromDisk(t *testing.T) {
	var g gate
	f, want := usedFolder(t, &g)
	for _, wal := range files(f.folder.journalPath(f.contents.current().number), walSuffix) {
		require.NoError(t, overwrite(wal, 100))
	}
	pin := f.Pin(shardA)
	defer pin.Release()
	require.NoError(t, pin.Replay(context.Background(), want.position, newState().apply))
	loaded, err := loadA(g.crash(t, f.dir))
	require.NoError(t, err)
	require.Equal(t, want, loaded)
}

func TestReplayFindsDamageSinceTheStart(t *testing.T) {
	var g gate
	f, want := usedFolder(t, &g)
	tables := files(filepath.Join(f.dir, logDir), tableSuffix)
	path := tables[len(tables)-1]
	require.NoError(t, overwrite(path, 3000))
	pin := f.Pin(shardA)
	defer pin.Release()
	err := pin.Replay(context.Background(), want.position, newState().apply)
	require.ErrorIs(t, err, ErrCorrupt)
	require.ErrorContains(t, err, path)
}
