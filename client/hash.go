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
	req := wire.NewHSet(key, layout.AppendField(nil, field, value))
	_, err := c.driver.Do(ctx, &req)
	return err
}

// HSetFields sets several fields atomically, and returns how many of them are new.
func (c *Client) HSetFields(ctx context.Context, key []byte, fields map[string][]byte) (added int, err error) {
	var encoded []byte
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		encoded = layout.AppendField(encoded, []byte(name), fields[name])
	}
	return c.editHash(ctx, wire.NewHSet(key, encoded))
}

// HDel removes fields atomically, and returns how many there were. A hash goes with its last field.
func (c *Client) HDel(ctx context.Context, key []byte, fields ...[]byte) (removed int, err error) {
	var encoded []byte
	for _, name := range fields {
		encoded = layout.AppendField(encoded, name, nil)
	}
	return c.editHash(ctx, wire.NewHDel(key, encoded))
}

// editHash runs a request whose value is a list of fields, and returns its count. It does not send an empty list.
func (c *Client) editHash(ctx context.Context, req wire.Request) (int, error) {
	if len(req.Value) == 0 {
		return 0, nil
	}
	count, err := c.doForResult(ctx, &req)
	return int(count), err
}

// HGet returns one field of a hash, or [ErrNotFound] if there is no such key or field.
func (c *Client) HGet(ctx context.Context, key, field []byte) ([]byte, error) {
	req := wire.NewHGet(key, field)
	found, err := c.driver.Read(ctx, &req, nil)
	return found.Value, err
}

// HGetAll returns all fields of a hash, or [ErrNotFound].
func (c *Client) HGetAll(ctx context.Context, key []byte) (map[string][]byte, error) {
	req := wire.NewGetOfType(key, layout.Hash)
	found, err := c.driver.Read(ctx, &req, nil)
	if err != nil {
		return nil, err
	}
	fields := map[string][]byte{}
	layout.EachField(found.Value, func(name, value []byte) bool {
		fields[string(name)] = value
		return true
	})
	return fields, nil
}
