package persist

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/record"
)

// crashedFolder has tables, a write-ahead log and a value log, as a process that was killed leaves them.
func crashedFolder(t *testing.T) (dir string, want map[string]string) {
	f, want, position := newFolder(t), map[string]string{}, record.Position(0)
	for round := range 3 {
		if round > 0 {
			f.reopen()
		}
		for i := range 40 {
			position++
			key := fmt.Sprint(round, "-", i)
			want[key] = strings.Repeat(key, []int{10, 2000}[i%2])
			if i == 0 {
				want[key] = strings.Repeat(key, 1<<19) // into the value log
			}
			f.store(shardA, logOf(put(position, key, want[key])))
		}
	}
	return copyFolder(t, f.dir), want
}

func copyFolder(t *testing.T, from string) string {
	to := filepath.Join(t.TempDir(), "copy")
	output, err := exec.Command("cp", "-r", "--sparse=always", from, to).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return to
}

func loadAll(dir string) (items map[string]string, err error) {
	db, err := Open(dir, zap.NewNop())
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	items = map[string]string{}
	_, err = db.Load(shardA, func(r *record.Record) error {
		if r.Kind == record.Put {
			items[string(r.Key)] = string(r.Value)
		}
		return nil
	})
	return items, err
}

// usedLength is where the zeros that pad a file begin.
func usedLength(t *testing.T, path string) int64 {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	head := make([]byte, 1<<20)
	n, _ := file.Read(head)
	return int64(len(strings.TrimRight(string(head[:n]), "\x00")))
}

func TestDamageToAnyFileIsFoundOrHarmless(t *testing.T) {
	original, want := crashedFolder(t)
	flip := func(path string, at int64) error {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err == nil {
			_, err = file.WriteAt([]byte("\x55\xaa\x55\xaa"), at)
			_ = file.Close()
		}
		return err
	}
	damages := map[string]func(path string, used int64) error{
		"deleted":         func(path string, _ int64) error { return os.Remove(path) },
		"emptied":         func(path string, _ int64) error { return os.Truncate(path, 0) },
		"cut in half":     func(path string, used int64) error { return os.Truncate(path, used/2) },
		"cut by a little": func(path string, used int64) error { return os.Truncate(path, max(used-3, 0)) },
		"hit midway":      func(path string, used int64) error { return flip(path, used/2) },
		"hit at the end":  func(path string, used int64) error { return flip(path, max(used-6, 0)) },
	}
	found := map[string]bool{}
	for _, file := range files(filepath.Join(original, badgerDir), "") {
		for how, damage := range damages {
			dir, name := copyFolder(t, original), filepath.Base(file)
			require.NoError(t, damage(filepath.Join(dir, badgerDir, name), usedLength(t, file)))
			for attempt := range 2 { // a refusal must not make the next start succeed
				items, err := loadAll(dir)
				if err == nil {
					require.Equal(t, want, items, "%s %s", name, how)
					break
				}
				found[strings.TrimLeft(name, "0123456789")] = true
				if attempt == 0 && how != "deleted" && how != "emptied" {
					require.ErrorContains(t, err, name, how)
				}
			}
			require.NoError(t, os.RemoveAll(dir))
		}
	}
	for _, kind := range []string{".sst", ".mem", ".vlog", "MANIFEST"} {
		require.True(t, found[kind], kind)
	}
}
