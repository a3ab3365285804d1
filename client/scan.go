package client

import (
	"context"
	"iter"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// keysPerScan is about how many keys [Client.Keys] fetches at a time.
const keysPerScan = 1024

// Scan returns about count keys, perhaps none, and the cursor for the next call. Start with the cursor 0,
// and stop when 0 comes back. A key that exists throughout is returned exactly once, also across a
// failover; one that comes or goes meanwhile, once at most.
func (c *Client) Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	next, err = c.driver.Scan(ctx, cursor, count, func(key []byte, _ layout.Type) { keys = append(keys, key) })
	return keys, next, err
}

// Keys yields every key of a whole [Client.Scan], or ends with an error.
func (c *Client) Keys(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		var cursor uint64
		for {
			keys, next, err := c.Scan(ctx, cursor, keysPerScan)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, key := range keys {
				if !yield(key, nil) {
					return
				}
			}
			if next == 0 {
				return
			}
			cursor = next
		}
	}
}
