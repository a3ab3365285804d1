package drill

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/hydradb/hydradb/client"
)

// largeHash has many callers work on one hash. Each request takes its worker as long as thousands of others.
func largeHash(t *trial) {
	const callers, parts, fieldsPerPart = 200, 16, 50_000
	key := []byte(t.load.prefix + "hash")
	t.step("build a large hash", func() error {
		for part := range parts {
			fields := map[string][]byte{}
			for i := range fieldsPerPart {
				fields[fmt.Sprint("field", part*fieldsPerPart+i)] = []byte("1")
			}
			_, err := t.load.writer.HSetFields(t.ctx, key, fields)
			if err != nil {
				return err
			}
		}
		return nil
	})
	var answered atomic.Int64
	ctx, stop := context.WithCancel(t.ctx)
	t.background(callers, func(c *client.Client) {
		_, err := c.HDel(ctx, key, []byte("missing"))
		if err == nil {
			answered.Add(1)
		}
	})
	t.sitOut(t.Hold)
	t.writesGoOn()
	t.readsGoOn()
	t.until("the hash is served too", func() bool { return answered.Load() > 0 })
	t.undisturbed()
	stop()
	t.cleanUp()
	t.step("delete it", func() error { return t.load.writer.Delete(t.ctx, key) })
}
