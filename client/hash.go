package client

import (
	"context"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// HSet sets one field of the hash at a key, which it creates if need be. Each change of a hash rewrites
// all of it, so a hash suits a record, not a large collection.
func (c *Client) HSet(ctx context.Context, key, field, value []byte) error {
	_, err := c.driver.Do(ctx, &wire.Request{Op: wire.OpHSet, Key: key, Value: layout.AppendField(nil, field, value)})
	return err
}

// HSetFields sets several fields atomically, and returns how many of them are new.
func (c *Client) HSetFields(ctx context.Context, key []byte, fields map[string][]byte) (added int, err error) {
	var encoded []byte
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		encoded = layout.AppendField(encoded, []byte(name), fields[name])
	}
	return c.editHash(ctx, wire.OpHSet, key, encoded)
}

// HDel removes fields atomically, and returns how many there were. A hash goes with its last field.
func (c *Client) HDel(ctx context.Context, key []byte, fields ...[]byte) (removed int, err error) {
	var encoded []byte
	for _, name := range fields {
		encoded = layout.AppendField(encoded, name, nil)
	}
	return c.editHash(ctx, wire.OpHDel, key, encoded)
}

func (c *Client) editHash(ctx context.Context, op wire.Op, key, fields []byte) (int, error) {
	if len(fields) == 0 {
		return 0, nil
	}
	count, err := c.count(ctx, &wire.Request{Op: op, Key: key, Value: fields})
	return int(count), err
}

// HGet returns one field of a hash, or [ErrNotFound] if there is no such key or field.
func (c *Client) HGet(ctx context.Context, key, field []byte) ([]byte, error) {
	f, err := c.driver.Read(ctx, &wire.Request{Op: wire.OpHGet, Key: key, Value: field, B: wire.WholeValue}, nil)
	return f.Value, err
}

// HGetAll returns all fields of a hash, or [ErrNotFound].
func (c *Client) HGetAll(ctx context.Context, key []byte) (map[string][]byte, error) {
	f, err := c.driver.Read(ctx, &wire.Request{Op: wire.OpGet, Flags: wire.WantHash, Key: key, B: wire.WholeValue}, nil)
	if err != nil {
		return nil, err
	}
	fields := map[string][]byte{}
	layout.EachField(f.Value, func(name, value []byte) bool {
		fields[string(name)] = value
		return true
	})
	return fields, nil
}
