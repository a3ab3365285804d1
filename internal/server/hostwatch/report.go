package hostwatch

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/sys/budget"
)

// usageInterval is how old the sizes of copies may be in a report, which must not wait for a worker.
const usageInterval = time.Second

// Setting is the value of a flag, beside the value that it has by default.
type Setting[T any] struct {
	Wanted  T
	Default T
}

// Reporter tells operators how a node stands with its host. Any goroutine may call its methods.
type Reporter struct {
	Watch *Watch
	// Node is the node's name.
	Node string
	// RDMA says whether the node offers that provider.
	RDMA bool
	// Clients is --max-connections.
	Clients Setting[int]
	// Redis is nil unless the node has a gateway.
	Redis *RedisSettings

	// mu guards usage, which is replaced but never changed.
	mu sync.Mutex
	// usage describes the node's copies as the workers last did.
	usage []wire.CopyStats
}

// RedisSettings are the settings of a gateway that a host may not allow in full.
type RedisSettings struct {
	// Clients is --resp-max-connections.
	Clients Setting[int]
	// Memory is --resp-memory.
	Memory Setting[uint64]
	// AllowedMemory is what the gateway has been given. See [Watch.RedisMemory].
	AllowedMemory uint64
}

// memoryCut reports whether there is a gateway, and it has less memory than is wanted.
func (s *RedisSettings) memoryCut() bool { return s != nil && s.AllowedMemory < s.Memory.Wanted }

func (s *RedisSettings) memoryWarning() string {
	return fmt.Sprintf("--resp-memory is %s, but Redis clients get %s, since more could exhaust the host's memory",
		humanize.IBytes(s.Memory.Wanted), humanize.IBytes(s.AllowedMemory))
}

// Report describes the host, and the node's part in it under a view.
func (r *Reporter) Report(view *cluster.View) wire.HostReport {
	reading := r.Watch.Latest()
	report := wire.HostReport{
		Limits:          reading.plan.Limits,
		OpenDescriptors: reading.openDescriptors,
		Uses:            budget.Process.Uses(),
		Memory:          reading.memory,
		Pressure:        reading.Pressure,
		Promised:        health.Promised(view, r.Node),
		Overfull:        r.overfullStores(view),
	}
	for _, limit := range r.clientLimits() {
		if limit.account == budget.Native {
			report.MaxClients = limit.allowed
		} else {
			report.MaxRedisClients = limit.allowed
		}
		if limit.deservesWarning() {
			report.Warnings = append(report.Warnings, limit.String())
		}
	}
	report.Warnings = append(report.Warnings, r.memoryWarnings(&reading)...)
	report.Warnings = append(report.Warnings, r.segmentWarnings(view, &reading)...)
	return report
}

// clientLimit compares a setting with what the host allows.
type clientLimit struct {
	flag    string
	account budget.Account
	setting Setting[int]
	allowed int
	// obstacle is the limit of the host that allows fewer than are wanted, or nil.
	obstacle error
}

func newClientLimit(flag string, account budget.Account, cost budget.Amount, setting Setting[int]) clientLimit {
	limit := clientLimit{flag: flag, account: account, setting: setting}
	limit.allowed, limit.obstacle = budget.Process.Capacity(account, cost, setting.Wanted)
	return limit
}

// deservesWarning is lenient with the defaults. They are generous, and most hosts fall a little short of them.
func (l clientLimit) deservesWarning() bool {
	chosen := l.setting.Wanted != l.setting.Default
	farShort := l.allowed < l.setting.Wanted/4
	return l.obstacle != nil && (chosen || farShort)
}

func (l clientLimit) String() string {
	return fmt.Sprintf("%s is %d, but it can take %d: %v", l.flag, l.setting.Wanted, l.allowed, l.obstacle)
}

func (r *Reporter) clientLimits() []clientLimit {
	cost := ClientCost(r.Watch.config.Workers, r.RDMA)
	native := newClientLimit("--max-connections", budget.Native, cost, r.Clients)
	if r.Redis == nil {
		return []clientLimit{native}
	}
	redis := newClientLimit("--resp-max-connections", budget.Redis, budget.Socket, r.Redis.Clients)
	return []clientLimit{native, redis}
}

func (r *Reporter) memoryWarnings(reading *Reading) (warnings []string) {
	if r.Redis.memoryCut() && r.Redis.Memory.Wanted != r.Redis.Memory.Default {
		warnings = append(warnings, r.Redis.memoryWarning())
	}
	if reading.memoryErr != nil {
		warning := fmt.Sprintf("it cannot read all limits on its memory, so the kernel may end it without warning: %v",
			reading.memoryErr)
		warnings = append(warnings, warning)
	}
	if reading.Pressure.StopCaches && !reading.Pressure.StopStores {
		warnings = append(warnings, "its caches cannot grow, and its stores are next: "+reading.Pressure.Cause)
	}
	return warnings
}

// segmentWarnings warns if the node will run out of descriptors or mappings before its copies are full.
func (r *Reporter) segmentWarnings(view *cluster.View, reading *Reading) []string {
	if len(reading.memory) == 0 {
		return nil
	}
	load := loadOf(view, r.Node, r.RDMA)
	segments := segmentsWhenFull(view, r.Node, reading.leastMemory())
	err := reading.plan.Bears(load, segments)
	if err == nil {
		return nil
	}
	warning := fmt.Sprintf("its %d copies of shards will need about %d segments when they are full, and %v",
		load.Copies, segments, err)
	return []string{warning}
}

// overfullStores returns the stores of which this node leads a shard that holds more than its limit.
func (r *Reporter) overfullStores(view *cluster.View) (names []string) {
	r.mu.Lock()
	usage := r.usage
	r.mu.Unlock()
	for _, stats := range usage {
		keyspace := view.Catalog.Named(stats.Keyspace)
		leadsStore := stats.Primary && keyspace != nil && keyspace.Mode == cluster.Store
		if !leadsStore || slices.Contains(names, keyspace.Name) {
			continue
		}
		shard := view.Shard(cluster.ShardID{Keyspace: keyspace.ID, Index: stats.Shard})
		if shard != nil && !shard.Pruning && uint64(stats.UsedBytes) > shard.Limit(keyspace) {
			names = append(names, keyspace.Name)
		}
	}
	return names
}

// SetUsage gives the reporter the sizes of the node's copies.
func (r *Reporter) SetUsage(copies []wire.CopyStats) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.usage = copies
}

// RefreshUsage asks for the sizes of the node's copies regularly, until ctx ends.
func (r *Reporter) RefreshUsage(ctx context.Context, ask func(context.Context) ([]wire.CopyStats, error)) {
	ticker := time.NewTicker(usageInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		copies, err := ask(ctx)
		if err == nil {
			r.SetUsage(copies)
		}
	}
}

// LogLimits says which settings the host does not allow in full. It is meant for a node's start.
func (r *Reporter) LogLimits(view *cluster.View) {
	log := r.Watch.config.Log
	warnings := r.Report(view).Warnings
	for _, warning := range warnings {
		log.Warn(warning)
	}
	// In a cluster, the operator's command that makes a keyspace warns of this. A lone node may never get one.
	promised := health.Promised(view, r.Node)
	for _, memory := range r.Watch.Latest().memory {
		if warning := health.Overcommitted("the keyspaces' copies here", promised, memory); warning != "" {
			log.Warn(warning)
		}
	}
	for _, shortfall := range r.shortfalls() {
		if !slices.Contains(warnings, shortfall) {
			log.Info(shortfall)
		}
	}
}

// shortfalls describes every setting that the host cuts down, also those that deserve no warning.
func (r *Reporter) shortfalls() (shortfalls []string) {
	for _, limit := range r.clientLimits() {
		if limit.obstacle != nil {
			shortfalls = append(shortfalls, limit.String())
		}
	}
	if r.Redis.memoryCut() {
		shortfalls = append(shortfalls, r.Redis.memoryWarning())
	}
	return shortfalls
}
