package drill

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	snapshotItems    = 400
	snapshotItemSize = 64 << 10
	slowMegabits     = 160
	// heapBound is for each node. The writes exceed the link by megabytes a second, so a queue without a bound would
	// soon pass it.
	heapBound = 512 << 20
)

func snapshotReceiverDies(t *trial) { interruptSnapshot(t, t.secondary) }
func snapshotSenderDies(t *trial)   { interruptSnapshot(t, t.primary) }

// interruptSnapshot has the secondary catch up from nothing over a slow link, and kills a node in the middle of that.
func interruptSnapshot(t *trial, victim string) {
	t.processes.kill(t.secondary)
	eraseData(t, t.secondary)
	written := t.traffic.streamValues("bulk", snapshotItems, snapshotItemSize, pace)
	t.waitUntil("there is enough to copy", func() bool { return written.Load() > snapshotItems })

	throttle(t, t.secondary, slowMegabits)
	peakHeap := watchHeaps(t)
	t.processes.start(t.secondary)
	t.waitUntil("a third of the snapshot has arrived", func() bool {
		return bytesHeld(t.observer.node(t.secondary).Admin, t.keyspace.Name) > snapshotItems*snapshotItemSize/3
	})
	t.expect(!t.observer.isInSync(t.secondary), "the snapshot was over too soon")
	t.processes.kill(victim)
	t.heal()

	peak := peakHeap.Load()
	t.expect(peak < heapBound, "a node's heap grew to %d MiB", peak>>20)
	t.note("%d MiB were written; no node's heap passed %d MiB", written.Load()*snapshotItemSize>>20, peak>>20)
}

// throttle slows what goes to a node, until the clean-up.
func throttle(t *trial, node string, megabits int) {
	network := t.cluster.scratch().network
	t.step(fmt.Sprintf("slow the link to %s to %d Mbit/s", node, megabits), func() error {
		t.onCleanUp(func() { _ = network.unthrottle(t.ctx, node) })
		return network.throttle(t.ctx, node, megabits)
	})
}

// bytesHeld asks a node how many bytes of a keyspace it has in memory. It returns 0 if the node does not answer.
func bytesHeld(adminAddr, keyspace string) int64 {
	web := &http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get("http://" + adminAddr + "/copies")
	if err != nil {
		return 0
	}
	defer func() { _ = response.Body.Close() }()
	var copies []wire.CopyStats
	_ = json.NewDecoder(response.Body).Decode(&copies)
	for _, held := range copies {
		if held.Keyspace == keyspace {
			return held.UsedBytes
		}
	}
	return 0
}

// watchHeaps returns the running maximum of any node's anonymous memory, in bytes.
func watchHeaps(t *trial) *atomic.Int64 {
	var peak atomic.Int64
	t.load.repeat(50*time.Millisecond, func() {
		for _, node := range t.observer.before.Nodes {
			heap := anonymousMemory(t.cluster.scratch().PID(node.Name))
			peak.Store(max(peak.Load(), heap))
		}
	})
	return &peak
}

// anonymousMemory leaves out the shards' memory, which is shared. It returns 0 if there is no such process.
func anonymousMemory(pid int) (bytes int64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	var kibibytes int64
	if _, rest, found := strings.Cut(string(status), "RssAnon:"); found {
		_, _ = fmt.Sscan(rest, &kibibytes)
	}
	return kibibytes << 10
}
