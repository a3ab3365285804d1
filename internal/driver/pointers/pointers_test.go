package pointers

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const entries = 1 << 12

// With a folder in the environment, the test program is a holder that keeps changing the table.
func TestMain(m *testing.M) {
	folder := os.Getenv("HYDRA_TEST_HOLDER")
	if folder == "" {
		os.Exit(m.Run())
	}
	table, err := Share(folder, "topic", entries)
	if err != nil {
		panic(err)
	}
	table.Remember(1, 11)
	table.Count(1, true)
	fmt.Println("holding")
	for p, parent := layout.Pointer(1), os.Getppid(); os.Getppid() == parent; p++ {
		table.Remember(2, p)
	}
}

func share(t *testing.T, folder, topic string) *Table {
	table, err := Share(folder, topic, entries)
	require.NoError(t, err)
	t.Cleanup(table.Close)
	return table
}

func TestProcessesShareATableWhateverBecomesOfThem(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "tables")
	holder := exec.Command(os.Args[0])
	holder.Env = append(os.Environ(), "HYDRA_TEST_HOLDER="+folder)
	out, err := holder.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, holder.Start())
	defer holder.Process.Kill() //nolint:errcheck // it is dead unless the test has failed
	require.True(t, bufio.NewScanner(out).Scan())

	require.NoError(t, holder.Process.Signal(syscall.SIGSTOP))
	table := share(t, folder, "topic")
	require.EqualValues(t, 11, table.Lookup(1))
	require.Zero(t, share(t, folder, "other topic").Lookup(1))
	require.Error(t, os.Truncate(table.shared.link, 0))

	require.NoError(t, holder.Process.Kill())
	require.Error(t, holder.Wait())
	table.Remember(2, 22)
	require.EqualValues(t, 22, share(t, folder, "topic").Lookup(2))
	links, _ := os.ReadDir(folder)
	require.Len(t, links, 3, "the dead holder's link is gone")

	reads := 1
	for ; !table.Count(1, true); reads++ {
		require.Less(t, reads, 100*rescueOdds, "nobody takes the count that the dead holder had begun")
	}
	require.GreaterOrEqual(t, reads, maxReads)
}

func TestReadsOfAllHoldersAddUp(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "tables")
	first, second := share(t, folder, "topic"), share(t, folder, "topic")
	first.Remember(1, 11)
	require.False(t, second.Count(1, false), "it has no room to report")
	require.True(t, first.Count(1, true))
	require.False(t, second.Count(1, true))
	require.False(t, second.Count(1, false))
	require.Equal(t, 3, first.Take(1))
	require.True(t, second.Count(1, true))
}

func TestFolderMustBePrivate(t *testing.T) {
	open, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(open, link))
	_, err := Share(link, "topic", entries)
	require.Error(t, err)
	require.NoError(t, os.Chmod(open, 0o777))
	_, err = Share(open, "topic", entries)
	require.ErrorContains(t, err, "not private")
}

func TestTableWorksOnTopOfGarbage(t *testing.T) {
	table := Private(entries)
	_, _ = rand.Read(table.memory)
	for i := range uint64(10_000) {
		hash := mem.Mix(i)
		table.Remember(hash, layout.Pointer(i+1))
		table.Count(hash, true)
		require.EqualValues(t, i+1, table.Lookup(hash))
		require.LessOrEqual(t, table.Take(hash), maxReads)
	}
}
