package drill

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/cluster"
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
	Name       string `json:"name"`
	About      string `json:"about"`
	needs      needs
	durability cluster.Durability // if it takes a certain one
	inject     func(*trial)
}

// Faults are all that there are, in an order that needs few clusters.
var Faults = slices.Concat(processFaults, []Fault{
	{"stale-return", "A is killed, B takes writes and is killed, and A returns with old data", signalsOnly, "", staleReturn},
	{"restart-all", "all nodes are stopped cleanly and started again", signalsOnly, cluster.Async, restartAll},
	{"kill-all", "all nodes are killed at once, under sync", signalsOnly, cluster.Sync, killAll},
	{"rolling-restart", "each node in turn is stopped and started, and no request fails", signalsOnly, "", rollingRestart},
	{"quorum-read", "each role is killed and frozen under quorum reads, and then two copies are left behind", signalsOnly, "", quorumRead},
	{"large-values", "16 MiB values stream beside the small ones, and nothing fails over", signalsOnly, "", largeValues},
	{"large-hash", "200 callers work on one hash of 11 MiB, and nothing fails over", signalsOnly, "", largeHash},
	{"busy-cores", "every core is saturated, and nothing fails over", signalsOnly, "", busyCores},
	{"paused-client", "a client is paused in mid-read while the item's memory is reused", ownProcesses, "", pausedClient},
	{directFault, "a writer is paused and killed with an item locked, and then the shard is split", ownProcesses, cluster.None, directSet},
	{"empty-disk", "the primary restarts with an empty disk before SWAT notices", ownProcesses, "", emptyDisk},
	{"truncated-file", "a write-ahead log is cut short: the node names it and refuses to start", ownProcesses, cluster.Async, truncatedFile},
	{"corrupt-file", "a table is damaged: the node names it and refuses to start", ownProcesses, cluster.Async, corruptFile},
	{"zookeeper-wipe", "ZooKeeper loses its data, and the cluster is rebuilt from the nodes' disks", ownProcesses, cluster.Async, zooKeeperWipe},
	{"join", "a node joins; the SWAT leader is killed during the splits, and the next one during the moves", newCluster, "", join},
	{"drain", "the primary's node is drained and removed, and the SWAT leader is killed halfway", newCluster, "", drain},
	{"dead-node", "the primary's node stays dead, and its copies are rebuilt on another", newCluster, "", deadNode},
	{"change-copies", "the primary is handed over, and the copies go from three to one and back", newCluster, "", changeCopies},
	{"zookeeper-quorum", "ZooKeeper loses its leader and then its quorum, and the shard goes on serving", ensemble, "", zooKeeperQuorum},
	{"freeze-zookeeper", "each server of ZooKeeper is frozen in turn, and no session ends", ensemble, "", freezeZooKeeper},
	{"partition-primary", "the primary is cut off from everything but a reader on its own host", ownNetwork, "", partitionPrimary},
	{"partition-secondary", "a secondary is cut off from everything", ownNetwork, "", partitionSecondary},
	{"partition-peers", "the primary reaches ZooKeeper and the clients, but not its secondaries", ownNetwork, "", partitionPeers},
	{"partition-one-way", "a secondary's packets to the primary vanish", ownNetwork, "", partitionOneWay},
	{"partition-zookeeper", "the primary reaches all but ZooKeeper", ownNetwork, "", partitionZooKeeper},
	{"snapshot-receiver-dies", "a snapshot crosses a slow link under heavy writes, and its receiver is killed halfway", ownNetwork, cluster.Async, snapshotReceiverDies},
	{"snapshot-sender-dies", "the same, and its sender is killed halfway", ownNetwork, cluster.Async, snapshotSenderDies},
	{"full-disk", "the primary's disk fills up, and then a secondary's", smallDisks, cluster.Async, fullDisk},
	{"all-disks-full", "all disks fill up, and all nodes restart", smallDisks, cluster.Async, allDisksFull},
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
	k := cluster.Keyspace{Shards: 1, Copies: 3, Durability: cmp.Or(f.durability, config.Durability), Lease: config.Lease}
	if k.Name = "drill-" + string(k.Durability); f.Name == directFault {
		k.Name, k.Mode, k.Copies, k.DirectSet = fmt.Sprintf("drill-direct-%.6s", rand.Text()), cluster.Cache, 1, true
	}
	return k
}

// scratch is for the faults that need a cluster of the drill's own.
func (t *trial) scratch() *scratch { return t.bed.(*scratch) }
