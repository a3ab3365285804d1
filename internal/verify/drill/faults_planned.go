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
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/health"
)

const (
	newcomer = "node4"
	// At the least rate, so much ballast makes each move last long enough to be interrupted.
	ballastItems, ballastSize = 1024, 1 << 10
	leastRate                 = 1 << 20
)

// nothingFails checks that no request of the load has returned an error, or an unknown outcome.
func (t *trial) nothingFails() {
	t.writesGoOn()
	if first := t.load.firstFailure.Load(); first != nil {
		t.expect(false, "%d requests have failed, the first with: %v", t.load.failed.Load(), *first)
	}
}

func rollingRestart(t *trial) {
	for _, node := range []string{t.primary, t.secondary, t.third} {
		t.stop(node)
		t.expect(t.shard().Primary != node, "%s has stopped without a handover", node)
		t.writesGoOn()
		t.heal()
	}
	t.nothingFails()
}

func (t *trial) order(what string, o wire.Order) {
	t.step(what, func() error {
		_, err := t.control(t.ctx).Order(t.ctx, o)
		return err
	})
}

// addNode starts a fourth node, which gets nothing yet, and gives moves something to carry.
func (t *trial) addNode() {
	t.step("start "+newcomer, func() error {
		ballast := ledger{keyspace: t.keyspace}
		var entries []client.Entry
		for i := range ballastItems {
			key := fmt.Appendf(nil, "%sballast-%0*d", t.load.prefix, ballastSize/2, i)
			ballast.keys, entries = append(ballast.keys, key), append(entries, client.Entry{Key: key, Value: key})
		}
		t.ledgers = append(t.ledgers, ballast)
		return cmp.Or(t.load.writer.SetBatch(t.ctx, entries), t.scratch().resize(t.ctx, 4))
	})
	t.order("slow the moves down", wire.Order{Rate: leastRate})
}

func (t *trial) shardsIn(status *health.Status) []health.ShardStatus {
	isOther := func(s health.ShardStatus) bool { return s.Keyspace != t.keyspace }
	return slices.DeleteFunc(slices.Clone(status.Shards), isOther)
}

// interrupt kills the SWAT leader while a shard's activity begins with a word, and then starts it again.
//
// On a busy host the activity can begin and end between two looks. Then leftTrace finds what it has done to a shard,
// and the leader is killed all the same.
func (t *trial) interrupt(activity string, leftTrace func(health.ShardStatus) bool) {
	isActive := func(s health.ShardStatus) bool { return strings.HasPrefix(s.Activity, activity) }
	var leader string
	var shards []health.ShardStatus
	t.until("a shard is "+activity, func() bool {
		status := t.bed.status(t.ctx)
		shards = t.shardsIn(status)
		leading := slices.IndexFunc(status.Swat, func(m health.SwatStatus) bool { return m.Leader })
		if leading < 0 {
			return false
		}
		leader = status.Swat[leading].Name
		return slices.ContainsFunc(shards, isActive) || slices.ContainsFunc(shards, leftTrace)
	})
	if t.err != nil {
		return
	}
	if !slices.ContainsFunc(shards, isActive) {
		t.note("a shard has finished %s before it could be interrupted", activity)
	}
	t.kill(leader)
	t.start(leader)
}

func wasSplitOff(s health.ShardStatus) bool { return s.ID > 0 }

func hasMovedToNewcomer(s health.ShardStatus) bool { return slices.Contains(s.InSync, newcomer) }

func join(t *trial) {
	t.addNode()
	t.order("let SWAT even the load out", wire.Order{Paused: new(false)})
	t.interrupt("splitting", wasSplitOff)
	t.interrupt("moving", hasMovedToNewcomer)
	t.heal()
	held := map[string]int{}
	led := map[string]int{}
	for _, s := range t.shardsIn(t.bed.status(t.ctx)) {
		led[s.Primary]++
		for _, node := range s.InSync {
			held[node]++
		}
	}
	for _, node := range []string{t.primary, t.secondary, t.third, newcomer} {
		t.expect(held[node] == 3 && led[node] == 1, "the load is not even: the copies are %v, and the primaries %v", held, led)
	}
	t.nothingFails()
}

func drain(t *trial) {
	t.addNode()
	t.load.gateways[t.primary].withdraw()
	removed := make(chan error, 1)
	t.step("remove "+t.primary, func() error {
		go func(c control.Cluster) { removed <- c.Remove(t.ctx, t.primary) }(t.control(t.ctx))
		return nil
	})
	t.interrupt("moving", hasMovedToNewcomer)
	t.step("wait for that", func() error { return cmp.Or(<-removed, t.scratch().SetRemoved(t.ctx, t.primary, true)) })
	t.expect(!slices.Contains(t.shard().Copies, t.primary) && t.scratch().PID(t.primary) == 0, "%s is still there", t.primary)
	t.nothingFails()
}

func deadNode(t *trial) {
	t.addNode()
	t.order("shorten the wait for a dead node", wire.Order{DeadAfter: max(t.Silence, time.Second)})
	t.kill(t.primary)
	t.until("its copy has been rebuilt", func() bool {
		s := t.shard()
		return len(s.InSync) == 3 && len(s.Copies) == 3 && slices.Contains(s.InSync, newcomer)
	})
}

func changeCopies(t *trial) {
	t.step("hand over to "+t.third, func() error { return t.control(t.ctx).Pin(t.ctx, t.keyspace, 0, t.third) })
	for _, copies := range []int{1, 3} {
		t.step(fmt.Sprint("set the copies to ", copies), func() error {
			_, err := t.control(t.ctx).Alter(t.ctx, cluster.Keyspace{Name: t.keyspace, Copies: copies})
			return err
		})
		s := t.shard()
		t.expect(len(s.InSync) == copies && s.Primary == t.third, "the shard is %+v", s)
		t.writesGoOn()
	}
	t.nothingFails()
}
