package drill

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/client"
)

func largeValues(t *trial) {
	const keys = 2
	var written *atomic.Int64
	t.step("stream 16 MiB values", func() error {
		written = t.traffic.streamValues("large", keys, client.MaxValueSize, 0)
		return nil
	})
	t.wait(t.config.Hold)
	t.waitUntil("some have been written", func() bool { return written.Load() >= 2*keys })
	t.cleanUp()
	t.observer.expectNoFailover()
	if !t.failed() {
		t.note("%d were written and read", written.Load())
	}
}

func busyCores(t *trial) {
	const (
		callers = 50
		keys    = 100_000
	)
	t.step("saturate the cores", func() error {
		for range runtime.NumCPU() {
			spinner := exec.Command("sh", "-c", "while :; do :; done")
			if err := startChild(t.script, spinner); err != nil {
				return err
			}
		}
		return nil
	})
	t.traffic.runInBackground(callers, func(db *client.Client) {
		key := fmt.Append(nil, "filler", rand.IntN(keys))
		_ = db.Set(t.load.ctx, key, key) // Only the work that it makes matters.
	})
	t.wait(t.config.Hold)
	t.cleanUp()
	t.observer.expectNoFailover()
}

// massExpiry writes for half of the hold at most, so that all keys are there when their time comes.
func massExpiry(t *trial) {
	const (
		mostKeys  = 1_000_000
		batchSize = 2000
	)
	deadline := time.Now().Add(t.config.Hold)
	written := 0
	t.step("write keys that expire at one instant", func() error {
		for written < mostKeys && time.Until(deadline) > t.config.Hold/2 {
			entries := make([]client.Entry, batchSize)
			for i := range entries {
				entries[i].Key = fmt.Append(nil, t.load.prefix, "mass-", written+i)
			}
			ttl := max(time.Until(deadline), time.Millisecond)
			if err := t.load.writer.SetBatch(t.ctx, entries, client.TTL(ttl)); err != nil {
				return err
			}
			written += batchSize
		}
		return nil
	})
	t.wait(time.Until(deadline))
	t.note("they expire")
	t.waitUntil("they are gone", func() bool {
		usage, err := t.load.writer.Usage(t.ctx)
		return err == nil && usage.Expiring < batchSize // The load has a few expiring keys of its own.
	})
	t.noteFinding("%d keys were gone %v after their time", written, time.Since(deadline).Round(time.Millisecond))
	t.observer.expectNoFailover()
	t.traffic.expectNoFailure()
}

// pausedClient has a witness read a value so large that a pause mostly finds it copying. During each pause the item's
// memory is reused: an item that nobody has asked the primary for has no item lease, so the next item takes its place.
func pausedClient(t *trial) {
	const (
		size   = 1 << 20
		pauses = 25
	)
	key := t.load.keyNamed("large")
	other := t.load.keyNamed("other")
	overwrites := [][]string{
		{key, other},
		{key, other, other},
		{key, other, other, key},
	}
	t.load.set(t.load.writer, key, size)
	reader := startWitness(t, nil, key, 0)
	t.step("pause a reader again and again", func() error {
		for i := 0; i < pauses && !t.failed(); i++ {
			reader.pause()
			for _, overwritten := range overwrites[i%len(overwrites)] {
				t.load.set(t.load.writer, overwritten, size)
			}
			reader.resume()
		}
		return nil
	})
}
