package drill

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/verbs"
)

// needs says what kind of cluster a fault takes.
type needs uint8

const (
	signalsOnly  needs = iota // any, containers too
	ensemble                  // three servers of ZooKeeper, as the containers have
	ownProcesses              // a scratch cluster
	newCluster                // one that no other fault uses, since this changes its nodes
	ownNetwork                // one with a network namespace for each node
	smallDisks                // one with a small file system for each node
)

// Fault is a named way to hurt a cluster. The drill heals it afterwards.
type Fault struct {
	Name  string `json:"name"`
	About string `json:"about"`
	// Long marks those that the integration tests leave to `make soak`.
	Long bool `json:"long,omitempty"`

	needs      needs
	durability cluster.Durability // if it takes a certain one
	cache      bool               // it takes a cache with one copy, of its own
	inject     func(*trial)
}

// Faults are all that there are, in an order that needs few clusters.
var Faults = slices.Concat(processFaults, []Fault{
	{
		Name: "stale-return", inject: staleReturn,
		About: "A is killed, B takes writes and is killed, and A returns with old data",
	},
	{
		Name: "restart-all", durability: cluster.Async, inject: restartAll,
		About: "all nodes are stopped cleanly and started again",
	},
	{
		Name: "kill-all", durability: cluster.Sync, inject: killAll,
		About: "all nodes are killed at once, under sync",
	},
	{
		Name: "kill-all-async", durability: cluster.Async, inject: killAllAsync,
		About: "the same under async, which may lose its last second and no more",
	},
	{
		Name: "rolling-restart", inject: rollingRestart,
		About: "each node in turn is stopped and started, and no request fails",
	},
	{
		Name: "quorum-read", inject: quorumRead,
		About: "each role is killed and frozen under quorum reads, and then two copies are left behind",
	},
	{
		Name: "large-values", inject: largeValues,
		About: "16 MiB values stream beside the small ones, and nothing fails over",
	},
	{
		Name: "large-hash", inject: largeHash,
		About: "200 callers work on one hash of 11 MiB, and nothing fails over",
	},
	{
		Name: "busy-cores", inject: busyCores,
		About: "every core is saturated, and nothing fails over",
	},
	{
		Name: "mass-expiry", Long: true, inject: massExpiry,
		About: "up to a million keys expire at one instant; nothing fails over, and no request fails",
	},
	{
		Name: "paused-client", needs: ownProcesses, inject: pausedClient,
		About: "a client is paused in mid-read while the item's memory is reused",
	},
	{
		Name: directFault, needs: ownProcesses, durability: cluster.None, cache: true, inject: directSet,
		About: "a writer is paused and killed with an item locked, and then the shard is split",
	},
	{
		Name: "lapsed-tenure", Long: true, needs: ownProcesses, durability: cluster.None, cache: true,
		inject: lapsedTenure,
		About:  "ZooKeeper is down until a cache with one copy pauses, and the status says so",
	},
	{
		Name: "clock-ahead-primary", needs: ownProcesses, inject: primaryClockAhead,
		About: "the primary's clock steps a day ahead, through handovers and a restart, and keys expire on time",
	},
	{
		Name: "clock-behind-primary", Long: true, needs: ownProcesses, inject: primaryClockBehind,
		About: "the same, a day behind",
	},
	{
		Name: "clock-ahead-secondary", Long: true, needs: ownProcesses, inject: secondaryClockAhead,
		About: "the same for a secondary, a day ahead",
	},
	{
		Name: "clock-behind-secondary", Long: true, needs: ownProcesses, inject: secondaryClockBehind,
		About: "the same for a secondary, a day behind",
	},
	{
		Name: "empty-disk", needs: ownProcesses, inject: emptyDisk,
		About: "the primary restarts with an empty disk before SWAT notices",
	},
	{
		Name: "truncated-file", needs: ownProcesses, durability: cluster.Async, inject: truncatedFile,
		About: "a write-ahead log is cut short: the node names it and refuses to start",
	},
	{
		Name: "corrupt-file", needs: ownProcesses, durability: cluster.Async, inject: corruptFile,
		About: "a table is damaged: the node names it and refuses to start",
	},
	{
		Name: "zookeeper-wipe", needs: ownProcesses, durability: cluster.Async, inject: zooKeeperWipe,
		About: "ZooKeeper loses its data, and the cluster is rebuilt from the nodes' disks",
	},
	{
		Name: "join", needs: newCluster, inject: join,
		About: "a node joins; the SWAT leader is killed during the splits, and the next one during the moves",
	},
	{
		Name: "drain", needs: newCluster, inject: drain,
		About: "the primary's node is drained and removed, and the SWAT leader is killed halfway",
	},
	{
		Name: "dead-node", needs: newCluster, inject: deadNode,
		About: "the primary's node stays dead, and its copies are rebuilt on another",
	},
	{
		Name: "change-copies", needs: newCluster, inject: changeCopies,
		About: "the primary is handed over, and the copies go from three to one and back",
	},
	{
		Name: "zookeeper-quorum", needs: ensemble, inject: zooKeeperQuorum,
		About: "ZooKeeper loses its leader and then its quorum, and the shard goes on serving",
	},
	{
		Name: "freeze-zookeeper", needs: ensemble, inject: freezeZooKeeper,
		About: "each server of ZooKeeper is frozen in turn, and no session ends",
	},
	{
		Name: "partition-primary", needs: ownNetwork, inject: partitionPrimary,
		About: "the primary is cut off from everything but a reader on its own host",
	},
	{
		Name: "partition-secondary", needs: ownNetwork, inject: partitionSecondary,
		About: "a secondary is cut off from everything",
	},
	{
		Name: "partition-peers", needs: ownNetwork, inject: partitionPeers,
		About: "the primary reaches ZooKeeper and the clients, but not its secondaries",
	},
	{
		Name: "partition-accuser", Long: true, needs: ownNetwork, inject: partitionAccuser,
		About: "a secondary reaches ZooKeeper and the clients, but not its peers, and the primary stays",
	},
	{
		Name: "partition-one-way", needs: ownNetwork, inject: partitionOneWay,
		About: "a secondary's packets to the primary vanish",
	},
	{
		Name: "partition-zookeeper", needs: ownNetwork, inject: partitionZooKeeper,
		About: "the primary reaches all but ZooKeeper",
	},
	{
		Name: "snapshot-receiver-dies", needs: ownNetwork, durability: cluster.Async, inject: snapshotReceiverDies,
		About: "a snapshot crosses a slow link under heavy writes, and its receiver is killed halfway",
	},
	{
		Name: "snapshot-sender-dies", needs: ownNetwork, durability: cluster.Async, inject: snapshotSenderDies,
		About: "the same, and its sender is killed halfway",
	},
	{
		Name: "full-disk", needs: smallDisks, durability: cluster.Async, inject: fullDisk,
		About: "the primary's disk fills up, and then a secondary's",
	},
	{
		Name: "all-disks-full", needs: smallDisks, durability: cluster.Async, inject: allDisksFull,
		About: "all disks fill up, and all nodes restart",
	},
})

// Select returns the named faults. Without names it returns all that can run, or just the kills and freezes.
func Select(names []string, all bool, config *Config) (faults []Fault, err error) {
	if len(names) == 0 && !all {
		return processFaults, nil
	}
	if len(names) == 0 {
		return slices.DeleteFunc(slices.Clone(Faults), func(f Fault) bool { return f.check(config) != nil }), nil
	}
	for _, name := range names {
		i := slices.IndexFunc(Faults, func(f Fault) bool { return f.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no fault %q: see `hydractl drill --list`", name)
		}
		if err := Faults[i].check(config); err != nil {
			return nil, err
		}
		faults = append(faults, Faults[i])
	}
	return faults, nil
}

func (f *Fault) check(config *Config) error {
	switch {
	case config.Compose != "" && f.needs > ensemble:
		return fmt.Errorf("%s needs a cluster of the drill's own: leave out --compose", f.Name)
	case config.Transport == verbs.RDMA.String() && f.needs >= ownNetwork:
		return fmt.Errorf("%s runs in a network namespace, where soft-RoCE does not: use --transport shm or tcp", f.Name)
	}
	return nil
}

// NeedSandbox reports whether any of the faults must run under RunInSandbox.
func NeedSandbox(faults []Fault) bool {
	return slices.ContainsFunc(faults, func(f Fault) bool { return f.needs >= ownNetwork })
}

// keyspace has one shard, so that each node has one role.
func (f *Fault) keyspace(config *Config) cluster.Keyspace {
	durability := cmp.Or(f.durability, config.Durability)
	k := cluster.Keyspace{
		Name: "drill-" + string(durability), Shards: 1, Copies: 3, Durability: durability, Lease: config.Lease,
	}
	if f.cache {
		k.Name = fmt.Sprintf("drill-cache-%.6s", rand.Text())
		k.Mode = cluster.Cache
		k.Copies = 1
		k.DirectSet = f.Name == directFault
	}
	return k
}

// scratch is for the faults that need a cluster of the drill's own.
func (t *trial) scratch() *scratch { return t.bed.(*scratch) }
