package drill

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/client"
)

// traffic lets a fault wait for the load's requests to be served, and run further clients beside the load.
type traffic struct {
	script   *script
	cluster  *testCluster
	keyspace string
	load     *load
}

func (t *traffic) awaitWarmUp() {
	t.script.waitUntil("the clients are warm", func() bool { return t.load.isWarm(t.cluster.clientTransport()) })
}

// awaitWrite waits for the acknowledgement of a write that begins from now on.
func (t *traffic) awaitWrite() {
	since := now()
	t.script.waitUntil("a write is acknowledged", func() bool { return t.load.recorder.wroteSince(since) })
}

// awaitRead waits for the answer to a read that begins from now on.
func (t *traffic) awaitRead() {
	since := now()
	t.script.waitUntil("a read is answered", func() bool { return t.load.recorder.readSince(since) })
}

// expectNoFailure checks that no request of the load has returned an error, or an unknown outcome.
func (t *traffic) expectNoFailure() {
	t.awaitWrite()
	count, first := t.load.recorder.failures()
	t.script.expect(first == nil, "%d requests have failed, the first with: %v", count, first)
}

// runInBackground has some goroutines call work again and again, until the clean-up. They share a new client.
func (t *traffic) runInBackground(goroutines int, work func(*client.Client)) {
	if t.script.failed() {
		return
	}
	db, err := t.cluster.dial(t.script.ctx, t.keyspace)
	if err != nil {
		t.script.check(err)
		return
	}

	ctx, cancel := context.WithCancel(t.script.ctx)
	var tasks sync.WaitGroup
	for range goroutines {
		tasks.Go(func() {
			for ctx.Err() == nil {
				work(db)
			}
		})
	}
	t.script.onCleanUp(func() {
		cancel()
		if t.script.failed() {
			t.load.cancel() // The requests that are under way may never be answered.
		}
		tasks.Wait()
		_ = db.Close()
	})
}

// streamValues overwrites some keys in turn with values of a size, and reads each back, until the clean-up. It returns
// the running count of acknowledged writes.
func (t *traffic) streamValues(name string, keys, size int, pause time.Duration) *atomic.Int64 {
	var written atomic.Int64
	t.runInBackground(1, func(db *client.Client) {
		key := t.load.keyNamed(fmt.Sprint(name, written.Load()%int64(keys)))
		acknowledged := t.load.set(db, key, size)
		if acknowledged {
			written.Add(1)
			t.load.get(db, key)
		}
		time.Sleep(pause)
	})
	return &written
}
