// Package hosttest makes up the files from which a process learns of its memory.
package hosttest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// Host has 64 GiB, most of it available, and the process in the cgroup /pod/node of version 2.
type Host struct {
	Root string
	t    testing.TB
}

// New returns a host whose cgroups have no limits.
func New(t testing.TB) *Host {
	h := &Host{Root: t.TempDir(), t: t}
	h.Write("proc/meminfo", "MemTotal: 67108864 kB\nMemAvailable: 60000000 kB\n")
	h.Write("proc/sys/kernel/random/boot_id", h.Root)
	h.Write("proc/1/cgroup", "0::/pod/node\n")
	h.Write("proc/1/mountinfo", "30 20 0:26 / /sys/fs/cgroup rw,relatime - cgroup2 cgroup2 rw\n")
	h.Write("sys/fs/cgroup/pod/node/memory.max", "max\n")
	require.NoError(t, os.Symlink("1", filepath.Join(h.Root, "proc/self")))
	return h
}

// Write replaces a file in one step.
func (h *Host) Write(name, text string) {
	path := filepath.Join(h.Root, name)
	require.NoError(h.t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(h.t, os.WriteFile(path+".new", []byte(text), 0o600))
	require.NoError(h.t, os.Rename(path+".new", path))
}

// Limit gives the cgroup /pod a limit, and makes a part of it available. All of that part holds cached files.
func (h *Host) Limit(limit, available int64) {
	h.Write("sys/fs/cgroup/pod/memory.stat", fmt.Sprintf("shmem %d\ninactive_file %d\n", limit-available, available))
	h.Write("sys/fs/cgroup/pod/memory.current", fmt.Sprintln(limit))
	h.Write("sys/fs/cgroup/pod/memory.max", fmt.Sprintln(limit))
}
