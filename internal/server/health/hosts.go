package health

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/host"
)

// HostStatus is what a node uses of its host.
type HostStatus = wire.HostReport

func (s *Survey) describeHosts(status *Status) {
	for i := range status.Nodes {
		described := &status.Nodes[i]
		answer := s.AnswerOf(s.View.Node(described.Name).Member)
		if answer == nil {
			continue
		}
		described.Host = answer.Host
		for _, warning := range answer.Host.Warnings {
			status.warn("%s: %s", described.Name, warning)
		}
		// As with a full disk, waiting does not help, and the cluster must be up in order to be freed.
		if answer.Host.Pressure.StopStores && answer.Problem != "" && !described.DiskState.Faulty() {
			status.diskProblems++
		}
	}
	for _, warning := range s.MemoryWarnings() {
		status.warn("%s", warning)
	}
}

// MemoryWarnings tells of keyspaces that may outgrow a host or a cgroup, and of stores that hold more than their
// limits.
func (s *Survey) MemoryWarnings() (warnings []string) {
	type sharedMemory struct {
		host.Memory
		nodes []string
	}
	var memories []*sharedMemory
	overfull := map[string]bool{}
	for _, node := range s.View.Nodes {
		answer := s.AnswerOf(node.Member)
		if answer == nil {
			continue
		}
		for _, keyspace := range answer.Host.Overfull {
			overfull[keyspace] = true
		}
		for _, memory := range answer.Host.Memory {
			index := slices.IndexFunc(memories, func(m *sharedMemory) bool { return m.ID == memory.ID })
			if index < 0 {
				index = len(memories)
				memories = append(memories, &sharedMemory{Memory: memory})
			}
			memories[index].nodes = append(memories[index].nodes, node.Node)
		}
	}
	for _, m := range memories {
		whose := "the keyspaces' copies on " + strings.Join(m.nodes, ", ")
		if warning := Overcommitted(whose, Promised(s.View, m.nodes...), m.Memory); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(overfull)) {
		if k := s.View.Catalog.Named(name); k != nil {
			warnings = append(warnings, fmt.Sprintf(
				"the store %s has shards that hold more than their part of its %s, and take no more data: "+
					"delete keys, or raise its --memory", name, humanize.IBytes(k.Memory)))
		}
	}
	return warnings
}

// Promised returns how many bytes the copies on some nodes may take. A sum of limits can pass 64 bits.
func Promised(view *cluster.View, nodes ...string) (bytes float64) {
	for i := range view.Shards {
		shard := &view.Shards[i]
		k := view.Catalog.WithID(shard.ID.Keyspace)
		for _, node := range shard.Copies {
			if k != nil && slices.Contains(nodes, node) {
				bytes += float64(shard.Share(k.Memory))
			}
		}
	}
	return bytes
}

// Overcommitted returns a warning if somebody has been promised more than a memory has for data, and else "".
func Overcommitted(whose string, promised float64, memory host.Memory) string {
	usable := host.Usable(memory.Limit)
	if promised <= float64(usable) {
		return ""
	}
	return fmt.Sprintf("%s may take %s, and there is room for %s at most in %v, so stores will refuse writes and "+
		"caches evict before they are full: lower --memory, or add memory or hosts",
		whose, humanize.IBytes(uint64(min(promised, 1<<63))), humanize.IBytes(uint64(usable)), memory)
}
