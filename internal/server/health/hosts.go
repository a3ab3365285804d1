package health

import (
	"fmt"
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
	for _, shared := range s.sharedMemories() {
		whose := "the keyspaces' copies on " + strings.Join(shared.nodes, ", ")
		promised := Promised(s.View, shared.nodes...)
		if warning := Overcommitted(whose, promised, shared.memory); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	for _, name := range s.overfullStores() {
		if keyspace := s.View.Catalog.Named(name); keyspace != nil {
			warnings = append(warnings, fmt.Sprintf(
				"the store %s has shards that hold more than their part of its %s, and take no more data: "+
					"delete keys, or raise its --memory", name, humanize.IBytes(keyspace.Memory)))
		}
	}
	return warnings
}

// sharedMemory is the memory of a host or a cgroup, with the nodes that run in it.
type sharedMemory struct {
	memory host.Memory
	nodes  []string
}

func (s *Survey) sharedMemories() (all []sharedMemory) {
	for _, node := range s.View.Nodes {
		answer := s.AnswerOf(node.Member)
		if answer == nil {
			continue
		}
		for _, memory := range answer.Host.Memory {
			index := slices.IndexFunc(all, func(known sharedMemory) bool { return known.memory.ID == memory.ID })
			if index < 0 {
				index = len(all)
				all = append(all, sharedMemory{memory: memory})
			}
			all[index].nodes = append(all[index].nodes, node.Node)
		}
	}
	return all
}

// overfullStores returns the sorted names of the stores that any node reports as overfull.
func (s *Survey) overfullStores() (names []string) {
	for _, node := range s.View.Nodes {
		if answer := s.AnswerOf(node.Member); answer != nil {
			names = append(names, answer.Host.Overfull...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Promised returns how many bytes the copies on some nodes may take. A sum of limits can pass 64 bits.
func Promised(view *cluster.View, nodes ...string) (bytes float64) {
	for i := range view.Shards {
		shard := &view.Shards[i]
		keyspace := view.Catalog.WithID(shard.ID.Keyspace)
		for _, node := range shard.Copies {
			if keyspace != nil && slices.Contains(nodes, node) {
				bytes += float64(shard.Share(keyspace.Memory))
			}
		}
	}
	return bytes
}

// Overcommitted returns a warning if more bytes have been promised than a memory has for data, and else "". The warning
// begins with whose, which says who may take them.
func Overcommitted(whose string, promised float64, memory host.Memory) string {
	usable := host.Usable(memory.Limit)
	if promised <= float64(usable) {
		return ""
	}
	shown := uint64(min(promised, 1<<63)) // a larger float might not convert
	return fmt.Sprintf("%s may take %s, and there is room for %s at most in %v, so stores will refuse writes and "+
		"caches evict before they are full: lower --memory, or add memory or hosts",
		whose, humanize.IBytes(shown), humanize.IBytes(uint64(usable)), memory)
}
