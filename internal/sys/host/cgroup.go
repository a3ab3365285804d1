package host

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/prometheus/procfs"
)

// Cgroup is one that accounts for memory.
type Cgroup struct {
	id, name string
	dir      string
	v1       bool
	topmost  bool // of those that are visible; a container sees none above its own
}

// Cgroups returns the process's cgroup and those above it. Any of them may have a limit, or get one later.
func (m *Meter) Cgroups() ([]Cgroup, error) {
	self, err := m.proc.Self()
	if err != nil {
		return nil, err
	}
	memberships, err := self.Cgroups()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil // the kernel has none
	}
	if err != nil {
		return nil, err
	}
	// Where both versions are mounted, memory belongs to version 1 if that lists it.
	index := slices.IndexFunc(memberships, func(c procfs.Cgroup) bool {
		return slices.Contains(c.Controllers, "memory")
	})
	v1 := index >= 0
	if !v1 {
		index = slices.IndexFunc(memberships, func(c procfs.Cgroup) bool { return c.HierarchyID == 0 })
	}
	if index < 0 {
		return nil, nil
	}
	mounts, err := self.MountInfo()
	if err != nil {
		return nil, err
	}
	own := memberships[index].Path
	for _, mount := range mounts {
		_, hasMemory := mount.SuperOptions["memory"]
		matches := (v1 && mount.FSType == "cgroup" && hasMemory) || (!v1 && mount.FSType == "cgroup2")
		below, err := filepath.Rel(mount.Root, own)
		if matches && err == nil && filepath.IsLocal(below) {
			return m.ancestry(mount, below, v1), nil
		}
	}
	return nil, fmt.Errorf("the cgroup %s is not mounted: mount it under /sys/fs/cgroup", own)
}

// ancestry returns the cgroups from one below a mount up to that mount.
func (m *Meter) ancestry(mount *procfs.MountInfo, below string, v1 bool) (cgroups []Cgroup) {
	for {
		cgroup := Cgroup{
			name:    path.Join(mount.Root, below),
			dir:     filepath.Join(m.root, mount.MountPoint, below),
			v1:      v1,
			topmost: below == ".",
		}
		// Each container calls its cgroup "/", so only the inode tells whether two processes share one.
		info, err := os.Stat(cgroup.dir)
		if err == nil {
			cgroup.id = fmt.Sprintf("%s/%d", m.boot, info.Sys().(*syscall.Stat_t).Ino)
			cgroups = append(cgroups, cgroup)
		}
		if cgroup.topmost {
			return cgroups
		}
		below = path.Dir(below)
	}
}

// limit returns math.MaxInt64 if there is none.
func (c Cgroup) limit() int64 {
	if !c.v1 {
		// Beyond memory.high the kernel throttles a process until it is as good as dead.
		return min(c.readLimit("memory.max"), c.readLimit("memory.high"))
	}
	limit := c.readLimit("memory.limit_in_bytes")
	if c.topmost {
		stat, _ := c.stat()
		if inherited := stat["hierarchical_memory_limit"]; inherited > 0 {
			limit = min(limit, inherited)
		}
	}
	return limit
}

func (c Cgroup) readLimit(file string) int64 {
	limit, err := strconv.ParseInt(readLine(filepath.Join(c.dir, file)), 10, 64)
	if err != nil {
		return math.MaxInt64 // "max", or the controller is off
	}
	return limit
}

// used returns what the kernel cannot reclaim without swap. Shared memory, which holds the shards, counts as a file
// in some statistics, but is on the lists of anonymous pages.
func (c Cgroup) used() (int64, error) {
	stat, err := c.stat()
	if err != nil {
		return 0, err
	}
	if c.v1 {
		// Its total includes caches of the kernel, and does not tell how much of those could be reclaimed.
		return stat["total_active_anon"] + stat["total_inactive_anon"] + stat["total_unevictable"], nil
	}
	current, err := strconv.ParseInt(readLine(filepath.Join(c.dir, "memory.current")), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("read memory.current: %w", err)
	}
	return max(current-stat["active_file"]-stat["inactive_file"]-stat["slab_reclaimable"], 0), nil
}

func (c Cgroup) stat() (map[string]int64, error) {
	text, err := os.ReadFile(filepath.Join(c.dir, "memory.stat"))
	if err != nil {
		return nil, err
	}
	stat := map[string]int64{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		stat[name], _ = strconv.ParseInt(value, 10, 64)
	}
	return stat, nil
}
