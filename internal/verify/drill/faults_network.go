package drill

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
)

// between cuts both directions from a node to others. Parties on the bridge can send, but hear nothing back.
func between(node string, others ...string) (cuts []cut) {
	for _, other := range others {
		cuts = append(cuts, cut{node, other})
		if !onBridge(other) {
			cuts = append(cuts, cut{other, node})
		}
	}
	return cuts
}

// without waits until the shard serves without one of the nodes. Had replication gone on, it would not.
func (t *trial) without(nodes ...string) {
	t.until(fmt.Sprint("the shard does without one of ", nodes), func() bool {
		s := t.shard()
		return s.Primary != "" && slices.ContainsFunc(nodes, func(node string) bool { return !slices.Contains(s.InSync, node) })
	})
	t.readsGoOn()
}

func partitionPrimary(t *trial) {
	t.startWitness(enter(t.primary), t.load.key("plain", 0), pace)
	t.partition(between(t.primary, t.secondary, t.third, zooKeeper, clients), func() {
		t.writesGoOn()
		t.without(t.primary)
		t.sitOut(t.Lease)
	})
}

func partitionSecondary(t *trial) {
	t.partition(between(t.secondary, t.primary, t.third, zooKeeper, clients), func() {
		t.writesGoOn()
		t.without(t.secondary)
	})
}

// partitionPeers mostly ends with a new primary, but not if the old one gets to drop its secondaries one by one.
func partitionPeers(t *trial) {
	t.startWitness(enter(t.primary), t.load.key("plain", 0), pace)
	t.partition(between(t.primary, t.secondary, t.third), func() {
		t.without(t.primary, t.secondary)
		t.sitOut(t.Lease)
	})
}

func partitionAccuser(t *trial) {
	epoch := t.shard().Epoch
	t.partition(between(t.secondary, t.primary, t.third), func() {
		t.without(t.secondary)
		t.writesGoOn()
		t.expect(t.shard().Epoch == epoch, "%s has had its healthy primary %s deposed", t.secondary, t.primary)
	})
}

func partitionOneWay(t *trial) {
	t.partition([]cut{{t.secondary, t.primary}}, func() {
		t.writesGoOn()
		t.without(t.primary, t.secondary)
	})
}

func partitionZooKeeper(t *trial) {
	t.partition(between(t.primary, zooKeeper), func() {
		t.without(t.primary)
		t.writesGoOn()
	})
}

const (
	snapshotItems    = 400
	snapshotItemSize = 64 << 10
	slowMegabits     = 160
	// memoryBound is for a node's heap, where a queue without bound would grow by the megabytes a second
	// that the writes exceed the link.
	memoryBound = 512 << 20
)

func snapshotReceiverDies(t *trial) { slowSnapshot(t, t.secondary) }
func snapshotSenderDies(t *trial)   { slowSnapshot(t, t.primary) }

func slowSnapshot(t *trial, victim string) {
	t.kill(t.secondary)
	t.erase(t.secondary)
	written := t.stream("bulk", snapshotItems, snapshotItemSize, pace)
	t.until("there is enough to copy", func() bool { return written.Load() > snapshotItems })
	t.throttle(t.secondary, slowMegabits)
	peak := t.watchMemory()
	t.start(t.secondary)
	t.until("a third of the snapshot has arrived", func() bool { return t.heldBy(t.secondary) > snapshotItems*snapshotItemSize/3 })
	t.expect(!slices.Contains(t.shard().InSync, t.secondary), "the snapshot was over too soon")
	t.kill(victim)
	t.heal()
	t.expect(peak() < memoryBound, "a node's heap grew to %d MiB", peak()>>20)
	t.note("%d MiB were written; no node's heap passed %d MiB", written.Load()*snapshotItemSize>>20, peak()>>20)
}

// heldBy returns how many bytes of the drill's keyspace a node has in memory.
func (t *trial) heldBy(name string) int64 {
	response, err := (&http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + t.node(name).Admin + "/copies")
	if err != nil {
		return 0
	}
	defer func() { _ = response.Body.Close() }()
	var copies []wire.CopyStats
	_ = json.NewDecoder(response.Body).Decode(&copies)
	if i := slices.IndexFunc(copies, func(c wire.CopyStats) bool { return c.Keyspace == t.keyspace }); i >= 0 {
		return copies[i].UsedBytes
	}
	return 0
}

// watchMemory returns a function that tells the most anonymous memory that a node has had since.
func (t *trial) watchMemory() (peak func() int64) {
	var most atomic.Int64
	t.load.repeat(50*time.Millisecond, func() {
		for _, node := range t.before.Nodes {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", t.scratch().PID(node.Name)))
			var kibibytes int64
			if _, rest, found := strings.Cut(string(status), "RssAnon:"); found {
				_, _ = fmt.Sscan(rest, &kibibytes)
			}
			most.Store(max(most.Load(), kibibytes<<10))
		}
	})
	return most.Load
}
