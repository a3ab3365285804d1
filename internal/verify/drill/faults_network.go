package drill

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// partitionPrimary leaves a witness with the primary. It can still read the primary's memory, and must not trust it.
func partitionPrimary(t *trial) {
	startWitness(t, inNamespaceOf(t.primary), t.load.plainKey(0), pace)
	partition(t, between(t.primary, t.secondary, t.third, zooKeeperParty, clientsParty), func() {
		t.traffic.awaitWrite()
		awaitServiceWithoutOneOf(t, t.primary)
		t.wait(t.config.Lease)
	})
}

func partitionSecondary(t *trial) {
	partition(t, between(t.secondary, t.primary, t.third, zooKeeperParty, clientsParty), func() {
		t.traffic.awaitWrite()
		awaitServiceWithoutOneOf(t, t.secondary)
	})
}

// partitionPeers mostly ends with a new primary, but not if the old one gets to drop its secondaries one by one.
func partitionPeers(t *trial) {
	startWitness(t, inNamespaceOf(t.primary), t.load.plainKey(0), pace)
	partition(t, between(t.primary, t.secondary, t.third), func() {
		awaitServiceWithoutOneOf(t, t.primary, t.secondary)
		t.wait(t.config.Lease)
	})
}

func partitionAccuser(t *trial) {
	epoch := t.observer.shard().Epoch
	partition(t, between(t.secondary, t.primary, t.third), func() {
		awaitServiceWithoutOneOf(t, t.secondary)
		t.traffic.awaitWrite()
		t.expect(t.observer.shard().Epoch == epoch, "%s has had its healthy primary %s deposed", t.secondary, t.primary)
	})
}

func partitionOneWay(t *trial) {
	partition(t, []cut{{node: t.secondary, to: t.primary}}, func() {
		t.traffic.awaitWrite()
		awaitServiceWithoutOneOf(t, t.primary, t.secondary)
	})
}

func partitionZooKeeper(t *trial) {
	partition(t, between(t.primary, zooKeeperParty), func() {
		awaitServiceWithoutOneOf(t, t.primary)
		t.traffic.awaitWrite()
	})
}

// awaitServiceWithoutOneOf waits until one of the nodes has left the in-sync set, and the shard answers reads. That
// also shows that the partition has stopped replication.
func awaitServiceWithoutOneOf(t *trial, nodes ...string) {
	t.waitUntil(fmt.Sprint("the shard does without one of ", nodes), func() bool {
		shard := t.observer.shard()
		hasLeft := func(node string) bool { return !slices.Contains(shard.InSync, node) }
		return shard.Primary != "" && slices.ContainsFunc(nodes, hasLeft)
	})
	t.traffic.awaitRead()
}

// cut is one direction of a partition: from a node to any party.
type cut struct{ node, to string }

func (c cut) String() string { return c.node + "→" + c.to }

// between cuts both directions between a node and other parties. Those on the bridge can still send, but hear nothing
// back.
func between(node string, others ...string) (cuts []cut) {
	for _, other := range others {
		cuts = append(cuts, cut{node: node, to: other})
		if !onBridge(other) {
			cuts = append(cuts, cut{node: other, to: node})
		}
	}
	return cuts
}

// partition drops packets while a function runs. It checks with probes that they pass before, and do not meanwhile.
func partition(t *trial, cuts []cut, meanwhile func()) {
	network := t.cluster.scratch().network
	for _, c := range cuts {
		t.waitUntil(fmt.Sprintf("%s reaches %s", c.node, c.to), func() bool {
			passes, _ := network.passes(c.node, c.to)
			return passes
		})
	}

	// Whichever nodes are cut off from each other, the primary may be left with too few copies for a moment.
	t.excuses.refuseWrites()
	t.step(fmt.Sprint("drop packets ", cuts), func() error { return forEachCut(t.ctx, cuts, network.drop) })
	for _, c := range cuts {
		passes, err := network.passes(c.node, c.to)
		t.expect(!passes && err == nil, "traffic from %s to %s has not stopped (%v)", c.node, c.to, err)
	}
	meanwhile()
	t.step("end the partition", func() error { return forEachCut(t.ctx, cuts, network.restore) })
}

func forEachCut(ctx context.Context, cuts []cut, change func(ctx context.Context, node, to string) error) (err error) {
	for _, c := range cuts {
		err = errors.Join(err, change(ctx, c.node, c.to))
	}
	return err
}
