package drill

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/hydradb/hydradb/client"
)

// largeHash has many callers work on one hash. Each of their requests takes the worker as long as thousands of others.
func largeHash(t *trial) {
	const callers = 200
	key := []byte(t.load.keyNamed("hash"))
	t.step("build a large hash", func() error { return buildLargeHash(t.ctx, t.load.writer, key) })

	var answered atomic.Int64
	ctx, stopCallers := context.WithCancel(t.ctx)
	t.traffic.runInBackground(callers, func(db *client.Client) {
		_, err := db.HDel(ctx, key, []byte("missing"))
		if err == nil {
			answered.Add(1)
		}
	})
	t.wait(t.config.Hold)
	t.traffic.awaitWrite()
	t.traffic.awaitRead()
	t.waitUntil("the hash is served too", func() bool { return answered.Load() > 0 })
	t.observer.expectNoFailover()

	stopCallers()
	t.cleanUp()
	t.step("delete it", func() error { return t.load.writer.Delete(t.ctx, key) })
}

func buildLargeHash(ctx context.Context, db *client.Client, key []byte) error {
	const (
		parts         = 16
		fieldsPerPart = 50_000
	)
	for part := range parts {
		fields := map[string][]byte{}
		for i := range fieldsPerPart {
			fields[fmt.Sprint("field", part*fieldsPerPart+i)] = []byte("1")
		}
		if _, err := db.HSetFields(ctx, key, fields); err != nil {
			return err
		}
	}
	return nil
}
