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
	// smallValue bounds how much of each value a page holds. A longer value is read again, by itself.
	smallValue = 16 << 10
)

// Walk visits each key that has the prefix, with what it holds at that moment. A key that exists throughout the walk is
// visited exactly once.
func Walk(ctx context.Context, client *driver.Client, prefix []byte, visit func(*record.Record) error) error {
	var cursor uint64
	for {
		p := &page{client: client}
		next, err := p.scan(ctx, cursor, prefix)
		if err != nil {
			return err
		}
		if err := p.readSmallValues(ctx); err != nil {
			return err
		}
		if err := p.each(ctx, visit); err != nil {
			return err
		}
		if next == 0 {
			return nil
		}
		cursor = next
	}
}

// page is the keys of one step of a scan. Once it has been read, an item is a Put, or a Delete if its key has gone.
type page struct {
	client *driver.Client
	items  []record.Record
	err    error // of a read that has failed
}

func (p *page) scan(ctx context.Context, cursor uint64, prefix []byte) (next uint64, err error) {
	return p.client.Scan(ctx, cursor, pageKeys, func(key []byte, _ layout.Type) {
		if bytes.HasPrefix(key, prefix) {
			p.items = append(p.items, record.Record{Key: key})
		}
	})
}

// readSmallValues reads the start of every value, in one pipeline.
func (p *page) readSmallValues(ctx context.Context) error {
	pipeline := p.client.NewPipeline(p.takeReply)
	for i := 0; i < len(p.items) && p.err == nil; i++ {
		request := wire.NewGetAny(p.items[i].Key, smallValue)
		pipeline.Add(ctx, i, &request, nil)
	}
	pipeline.Drain(ctx)
	return p.err
}

func (p *page) readWholeValue(ctx context.Context, i int) {
	request := wire.NewGetAny(p.items[i].Key, wire.WholeValue)
	reply, err := p.client.Do(ctx, &request)
	p.takeReply(i, &reply, err)
}

func (p *page) takeReply(i int, reply *wire.Reply, err error) {
	item := &p.items[i]
	if err == nil {
		item.Kind = record.Put
		item.Content = layout.Content{Type: reply.Type, Expiry: reply.Result, Value: reply.Value}
		return
	}
	item.Kind = record.Delete
	if !errors.Is(err, driver.ErrNotFound) {
		p.err = err
	}
}

// each visits the keys that still exist. It holds at most one long value at a time.
func (p *page) each(ctx context.Context, visit func(*record.Record) error) error {
	for i := range p.items {
		item := &p.items[i]
		if len(item.Value) == smallValue {
			p.readWholeValue(ctx, i)
		}
		if p.err != nil {
			return p.err
		}
		if item.Kind == record.Put {
			if err := visit(item); err != nil {
				return err
			}
		}
		item.Value = nil
	}
	return nil
}
