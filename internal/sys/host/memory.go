package host

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/prometheus/procfs"

	"github.com/hydradb/hydradb/internal/sys/budget"
)

// Meter reads the memory of the host, and of the cgroups that the process is in.
type Meter struct {
	root string
	proc procfs.FS
	boot string // the same for all processes under one kernel
}

// NewMeter returns a meter that finds /proc and /sys under a folder, which is "/" except in tests.
func NewMeter(root string) (*Meter, error) {
	proc, err := procfs.NewFS(filepath.Join(root, "proc"))
	if err != nil {
		return nil, err
	}
	boot := readLine(filepath.Join(root, "proc/sys/kernel/random/boot_id"))
	if boot == "" {
		boot, _ = os.Hostname()
	}
	return &Meter{root: root, proc: proc, boot: boot}, nil
}

// Read returns the host's memory, and then that of each of the cgroups whose limit is lower. After an error it
// returns what it could read.
func (m *Meter) Read(cgroups []Cgroup) ([]Memory, error) {
	info, err := m.proc.Meminfo()
	if err != nil {
		return nil, err
	}
	if info.MemTotalBytes == nil || info.MemAvailableBytes == nil {
		return nil, errors.New("/proc/meminfo lacks MemTotal or MemAvailable")
	}
	total := int64(*info.MemTotalBytes)
	all := []Memory{{ID: m.boot, Limit: total, Available: int64(*info.MemAvailableBytes)}}
	for _, cgroup := range cgroups {
		limit := cgroup.limit()
		if limit >= total {
			continue
		}
		used, usedErr := cgroup.used()
		if usedErr != nil {
			err = errors.Join(err, fmt.Errorf("cgroup %s: %w", cgroup.name, usedErr))
			continue
		}
		all = append(all, Memory{ID: cgroup.id, Cgroup: cgroup.name, Limit: limit, Available: max(limit-used, 0)})
	}
	return all, err
}

// ReadAll is Read for a caller that reads once.
func ReadAll(root string) ([]Memory, error) {
	meter, err := NewMeter(root)
	if err != nil {
		return nil, err
	}
	cgroups, cgroupErr := meter.Cgroups()
	all, err := meter.Read(cgroups)
	return all, errors.Join(err, cgroupErr)
}

// readLine returns "" for a file that cannot be read.
func readLine(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSpace(string(text))
}

// Memory is a reading of the memory of a host or of a cgroup.
type Memory = budget.Memory
