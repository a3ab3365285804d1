//go:build ignore

package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/sys/budget"
)

// usageInterval is how old the sizes of copies may be in status, which must not wait for a worker.
const usageInterval = time.Second

func (h *hostWatch) report() wire.HostReport {
	n := h.node
	state := h.state()
	report := wire.HostReport{
		Limits:          state.plan.Limits,
		OpenDescriptors: state.open,
		Uses:            budget.Process.Uses(),
		Memory:          state.memory,
		Pressure:        state.pressure,
	}
	for _, c := range n.clientLimits() {
		if c.account == budget.Native {
			report.MaxClients = c.allowed
		} else {
			report.MaxRedisClients = c.allowed
		}
		// The defaults are generous, and most hosts fall a little short of them.
		if c.err != nil && (c.wanted != c.byDefault || c.allowed < c.wanted/4) {
			report.Warnings = append(report.Warnings, c.String())
		}
	}
	if wanted := n.config.Gateway.Memory; n.gatewayMemory < wanted && wanted != gateway.DefaultLimits().Memory {
		report.Warnings = append(report.Warnings, n.gatewayMemoryWarning())
	}
	if state.memoryErr != nil {
		report.Warnings = append(report.Warnings, fmt.Sprintf(
			"it cannot read all limits on its memory, so the kernel may end it without warning: %v", state.memoryErr))
	}
	if state.pressure.StopCaches && !state.pressure.StopStores {
		warning := "its caches cannot grow, and its stores are next: " + state.pressure.Cause
		report.Warnings = append(report.Warnings, warning)
	}
	if view := n.view.Load(); view != nil {
		report.Warnings = append(report.Warnings, h.segmentWarnings(view, &state)...)
		report.Promised = health.Promised(view, n.self.Node)
		report.Overfull = h.overfull(view)
	}
	return report
}

// clientLimit compares a setting with what the host allows.
type clientLimit struct {
	flag              string
	account           budget.Account
	wanted, byDefault int
	allowed           int
	err               error // if that is fewer than wanted
}

func (c clientLimit) String() string {
	return fmt.Sprintf("%s is %d, but it can take %d: %v", c.flag, c.wanted, c.allowed, c.err)
}

func (n *Node) clientLimits() []clientLimit {
	native := clientLimit{
		flag:      "--max-connections",
		account:   budget.Native,
		wanted:    n.config.MaxConnections,
		byDefault: DefaultMaxConnections,
	}
	native.allowed, native.err = budget.Process.Capacity(budget.Native, n.clientCost(), native.wanted)
	if n.config.RESP == "" {
		return []clientLimit{native}
	}
	redis := clientLimit{
		flag:      "--resp-max-connections",
		account:   budget.Redis,
		wanted:    n.config.Gateway.Connections,
		byDefault: gateway.DefaultLimits().Connections,
	}
	redis.allowed, redis.err = budget.Process.Capacity(budget.Redis, budget.Socket, redis.wanted)
	return []clientLimit{native, redis}
}

func (h *hostWatch) segmentWarnings(view *cluster.View, state *hostState) []string {
	n := h.node
	if len(state.memory) == 0 {
		return nil
	}
	load := loadOf(view, n.self.Node, n.offersRDMA())
	segments := segmentsWhenFull(view, n.self.Node, state.leastMemory())
	err := state.plan.Bears(load, segments)
	if err == nil {
		return nil
	}
	return []string{fmt.Sprintf("its %d copies of shards will need about %d segments when they are full, and %v",
		load.Copies, segments, err)}
}

// leastMemory returns the lowest limit, or 0 if none is known.
func (s *hostState) leastMemory() (least int64) {
	for _, memory := range s.memory {
		if least == 0 || memory.Limit < least {
			least = memory.Limit
		}
	}
	return least
}

// overfull returns the stores of which this node leads a shard that holds more than its limit.
func (h *hostWatch) overfull(view *cluster.View) (keyspaces []string) {
	h.mu.Lock()
	usage := h.usage
	h.mu.Unlock()
	for _, c := range usage {
		k := view.Catalog.Named(c.Keyspace)
		if !c.Primary || k == nil || k.Mode != cluster.Store || slices.Contains(keyspaces, k.Name) {
			continue
		}
		shard := view.Shard(cluster.ShardID{Keyspace: k.ID, Index: c.Shard})
		if shard != nil && !shard.Pruning && uint64(c.UsedBytes) > shard.Limit(k) {
			keyspaces = append(keyspaces, k.Name)
		}
	}
	return keyspaces
}

func (h *hostWatch) noteUsage(copies []wire.CopyStats) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.usage = copies
}

func (h *hostWatch) watchUsage() {
	n := h.node
	ticker := time.NewTicker(usageInterval)
	defer ticker.Stop()
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-ticker.C:
		}
		copies, err := n.Stats(n.ctx)
		if err == nil {
			h.noteUsage(copies)
		}
	}
}

// describeWorkAndHost is describeWork with a report of the host that goes by the same sizes.
func (n *Node) describeWorkAndHost(ctx context.Context) (*wire.Welcome, error) {
	welcome, err := n.describeWork(ctx)
	if err == nil {
		n.host.noteUsage(welcome.Stats.Copies)
		welcome.Host = n.host.report()
	}
	return welcome, err
}

func (n *Node) gatewayMemoryWarning() string {
	return fmt.Sprintf("--resp-memory is %s, but Redis clients get %s, since more could exhaust the host's memory",
		humanize.IBytes(n.config.Gateway.Memory), humanize.IBytes(n.gatewayMemory))
}

// logLimits says at the start which settings the host does not allow in full.
func (n *Node) logLimits() {
	warnings := n.host.report().Warnings
	for _, warning := range warnings {
		n.log.Warn(warning)
	}
	// A lone node has no operator's command that would warn of its keyspaces.
	if view := n.view.Load(); view != nil {
		for _, memory := range n.host.state().memory {
			warning := health.Overcommitted("the keyspaces' copies here", health.Promised(view, n.self.Node), memory)
			if warning != "" {
				n.log.Warn(warning)
			}
		}
	}
	var notes []string
	for _, c := range n.clientLimits() {
		if c.err != nil {
			notes = append(notes, c.String())
		}
	}
	if n.gatewayMemory < n.config.Gateway.Memory {
		notes = append(notes, n.gatewayMemoryWarning())
	}
	for _, note := range notes {
		if !slices.Contains(warnings, note) {
			n.log.Info(note)
		}
	}
}
