package drill

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/health"
)

const (
	fourthNode = "node4"

	// Ballast is data that gives moves something to carry. At the least rate, this much makes each move last long
	// enough to be interrupted.
	ballastItems = 1024
	ballastSize  = 1 << 10
	leastRate    = 1 << 20
)

func rollingRestart(t *trial) {
	for _, node := range t.nodes() {
		t.processes.stop(node)
		t.expect(t.observer.shard().Primary != node, "%s has stopped without a handover", node)
		t.traffic.awaitWrite()
		t.heal()
	}
	t.traffic.expectNoFailure()
}

func changeCopies(t *trial) {
	t.operator.pin(t.third)
	for _, copies := range []int{1, 3} {
		t.operator.alter(fmt.Sprint("set the copies to ", copies), cluster.Keyspace{Copies: copies})
		shard := t.observer.shard()
		t.expect(len(shard.InSync) == copies && shard.Primary == t.third, "the shard is %+v", shard)
		t.traffic.awaitWrite()
	}
	t.traffic.expectNoFailure()
}

func join(t *trial) {
	addFourthNode(t)
	t.operator.order("let SWAT even the load out", wire.Order{Paused: new(false)})
	restartSwatLeaderWhile(t, "splitting", wasSplitOff)
	restartSwatLeaderWhile(t, "moving", hasMovedToFourthNode)
	t.heal()
	expectEvenLoad(t)
	t.traffic.expectNoFailure()
}

// expectEvenLoad checks that each of the four nodes holds three shards, and leads one.
func expectEvenLoad(t *trial) {
	held := map[string]int{}
	led := map[string]int{}
	for _, shard := range t.observer.shardsIn(t.observer.status()) {
		led[shard.Primary]++
		for _, node := range shard.InSync {
			held[node]++
		}
	}
	for _, node := range append(t.nodes(), fourthNode) {
		t.expect(held[node] == 3 && led[node] == 1,
			"the load is not even: the copies are %v, and the primaries %v", held, led)
	}
}

func drain(t *trial) {
	addFourthNode(t)
	t.load.gateways[t.primary].withdraw()
	removed := make(chan error, 1)
	t.step("remove "+t.primary, func() error {
		control := t.cluster.control(t.ctx)
		go func() { removed <- control.Remove(t.ctx, t.primary) }()
		return nil
	})
	restartSwatLeaderWhile(t, "moving", hasMovedToFourthNode)
	t.step("wait for that", func() error {
		removeErr := <-removed
		markErr := t.cluster.scratch().SetRemoved(t.ctx, t.primary, true)
		return cmp.Or(removeErr, markErr)
	})

	hasCopy := slices.Contains(t.observer.shard().Copies, t.primary)
	runs := t.cluster.scratch().PID(t.primary) != 0
	t.expect(!hasCopy && !runs, "%s is still there", t.primary)
	t.traffic.expectNoFailure()
}

func deadNode(t *trial) {
	addFourthNode(t)
	t.operator.order("shorten the wait for a dead node", wire.Order{DeadAfter: max(t.config.Silence, time.Second)})
	t.processes.kill(t.primary)
	t.waitUntil("its copy has been rebuilt", func() bool {
		shard := t.observer.shard()
		return len(shard.InSync) == 3 && len(shard.Copies) == 3 && slices.Contains(shard.InSync, fourthNode)
	})
}

// addFourthNode starts a node, which gets no copy while balancing is paused, and sees to it that moves will be slow.
func addFourthNode(t *trial) {
	t.step("start "+fourthNode, func() error {
		ballastErr := writeBallast(t)
		startErr := t.cluster.scratch().resize(t.ctx, 4)
		return cmp.Or(ballastErr, startErr)
	})
	t.operator.order("slow the moves down", wire.Order{Rate: leastRate})
}

// writeBallast writes it in the form of a ledger, so that it is read back before the cluster is closed.
func writeBallast(t *trial) error {
	var keys [][]byte
	var entries []client.Entry
	for i := range ballastItems {
		key := fmt.Appendf(nil, "%sballast-%0*d", t.load.prefix, ballastSize/2, i)
		keys = append(keys, key)
		entries = append(entries, client.Entry{Key: key, Value: key})
	}
	t.cluster.ledgers.add(t.keyspace.Name, keys)
	return t.load.writer.SetBatch(t.ctx, entries)
}

// restartSwatLeaderWhile kills the SWAT leader while a shard's activity begins with a word, and then starts it again.
//
// On a busy host the activity can begin and end between two looks at the status. Then isDone finds what the activity
// has done to a shard, and the leader is killed all the same.
func restartSwatLeaderWhile(t *trial, activity string, isDone func(health.ShardStatus) bool) {
	isActive := func(shard health.ShardStatus) bool { return strings.HasPrefix(shard.Activity, activity) }
	var leader string
	var shards []health.ShardStatus
	t.waitUntil("a shard is "+activity, func() bool {
		status := t.observer.status()
		leader = swatLeaderIn(status)
		shards = t.observer.shardsIn(status)
		hasBegun := slices.ContainsFunc(shards, isActive) || slices.ContainsFunc(shards, isDone)
		return leader != "" && hasBegun
	})
	if t.failed() {
		return
	}
	if !slices.ContainsFunc(shards, isActive) {
		t.note("a shard has finished %s before it could be interrupted", activity)
	}
	t.processes.kill(leader)
	t.processes.start(leader)
}

func wasSplitOff(shard health.ShardStatus) bool { return shard.ID > 0 }

func hasMovedToFourthNode(shard health.ShardStatus) bool {
	return slices.Contains(shard.InSync, fourthNode)
}
