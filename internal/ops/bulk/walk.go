package bulk

import (
	"bytes"
	"context"
	"errors"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	pageKeys = 1024
	// smallValue bounds what a page holds of each. A longer one is read again by itself.
	smallValue = 16 << 10
)

// Walk visits each key that has the prefix and exists throughout, once, with what it holds at that moment.
func Walk(ctx context.Context, c *driver.Client, prefix []byte, visit func(*record.Record) error) error {
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		var page []record.Record
		var err error
		cursor, err = c.Scan(ctx, cursor, pageKeys, func(key []byte, _ layout.Type) {
			if bytes.HasPrefix(key, prefix) {
				page = append(page, record.Record{Key: key})
			}
		})
		if err != nil {
			return err
		}
		take := func(i int, reply *wire.Reply, failure error) {
			if r := &page[i]; failure == nil {
				r.Kind = record.Put
				r.Content = layout.Content{Type: reply.Type, Expiry: reply.Result, Value: reply.Value}
			} else if r.Kind = record.Delete; !errors.Is(failure, driver.ErrNotFound) {
				err = failure
			}
		}
		p := c.NewPipeline(take)
		for i := 0; i < len(page) && err == nil; i++ {
			p.Add(ctx, i, &wire.Request{Op: wire.OpGet, Flags: wire.AnyType, Key: page[i].Key, B: smallValue}, nil)
		}
		p.Drain(ctx)
		for i := 0; i < len(page) && err == nil; i++ {
			if len(page[i].Value) == smallValue {
				reply, failure := c.Do(ctx, &wire.Request{Op: wire.OpGet, Flags: wire.AnyType, Key: page[i].Key, B: wire.WholeValue})
				take(i, &reply, failure)
			}
			if page[i].Kind == record.Put {
				err = visit(&page[i])
			}
			page[i].Value = nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}
