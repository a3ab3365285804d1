package client

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// Version identifies one write of a key. A later write has a greater one, and none is ever used again.
type Version uint64

// Get returns a key's value, or [ErrNotFound].
func (c *Client) Get(ctx context.Context, key []byte) ([]byte, error) {
	return c.GetInto(ctx, key, nil)
}

// GetInto is Get into the caller's buffer. It returns a slice of that, or a new one if the value is longer
// than the buffer's capacity. The buffer may have been written to even after an error.
func (c *Client) GetInto(ctx context.Context, key, buffer []byte) ([]byte, error) {
	f, err := c.driver.Read(ctx, &wire.Request{Op: wire.OpGet, Key: key, B: wire.WholeValue}, buffer[:0])
	return f.Value, err
}

// GetRange returns up to length bytes at offset of a key's value, and reads little more than those.
func (c *Client) GetRange(ctx context.Context, key []byte, offset, length int) ([]byte, error) {
	return c.getRange(ctx, key, offset, length, nil)
}

// GetRangeInto fills the buffer from offset of a key's value, and returns how many bytes that gave: fewer
// than its length only at the value's end. The buffer may have been written to even after an error.
func (c *Client) GetRangeInto(ctx context.Context, key []byte, offset int, buffer []byte) (int, error) {
	part, err := c.getRange(ctx, key, offset, len(buffer), buffer[:0:len(buffer)])
	return min(len(part), len(buffer)), err
}

func (c *Client) getRange(ctx context.Context, key []byte, offset, length int, dst []byte) ([]byte, error) {
	if offset < 0 || length < 0 {
		return nil, fmt.Errorf("%w: %d bytes at offset %d: neither may be negative", ErrInvalid, length, offset)
	}
	f, err := c.driver.Read(ctx, &wire.Request{Op: wire.OpGet, Key: key, A: int64(offset), B: int64(length)}, dst)
	return f.Value, err
}

// GetWithVersion returns a key's value with its version, for [Client.CompareAndSet].
func (c *Client) GetWithVersion(ctx context.Context, key []byte) ([]byte, Version, error) {
	f, err := c.driver.Read(ctx, &wire.Request{Op: wire.OpGet, Key: key, B: wire.WholeValue}, nil)
	return f.Value, Version(f.Version), err
}

// Set gives a key a value, in place of any string or hash that it had.
func (c *Client) Set(ctx context.Context, key, value []byte, options ...SetOption) error {
	req, err := setRequest(key, value, options)
	if err != nil {
		return err
	}
	return c.driver.Set(ctx, &req)
}

// SetIfAbsent sets a key that does not exist, and reports whether it did.
func (c *Client) SetIfAbsent(ctx context.Context, key, value []byte, options ...SetOption) (bool, error) {
	_, err := c.set(ctx, key, value, wire.IfAbsent, 0, options)
	return happened(err, driver.ErrExists)
}

// CompareAndSet sets a key that still has the given version, and returns the new one. Otherwise it
// returns [ErrVersionMismatch] or [ErrNotFound].
func (c *Client) CompareAndSet(ctx context.Context, key, value []byte, version Version, options ...SetOption) (Version, error) {
	return c.set(ctx, key, value, wire.IfVersion, version, options)
}

func (c *Client) set(ctx context.Context, key, value []byte, condition wire.Flags, version Version, options []SetOption) (Version, error) {
	req, err := setRequest(key, value, options)
	if err != nil {
		return 0, err
	}
	req.Flags = req.Flags | condition
	req.B = int64(version)
	reply, err := c.driver.Do(ctx, &req)
	if err != nil {
		return 0, err
	}
	return Version(reply.Version), nil
}

// happened turns the error that only means "no" into false.
func happened(err, no error) (bool, error) {
	if errors.Is(err, no) {
		return false, nil
	}
	return err == nil, err
}

// Delete removes a key. It is no error if there is none.
func (c *Client) Delete(ctx context.Context, key []byte) error {
	_, err := c.Remove(ctx, key)
	return err
}

// Remove is Delete that reports whether the key existed.
func (c *Client) Remove(ctx context.Context, key []byte) (existed bool, err error) {
	_, err = c.driver.Do(ctx, &wire.Request{Op: wire.OpDelete, Key: key})
	return happened(err, ErrNotFound)
}

// Incr adds to the decimal integer that a key holds, or to 0 if there is none, and returns the sum.
// The key's expiry stays.
func (c *Client) Incr(ctx context.Context, key []byte, delta int64) (int64, error) {
	return c.count(ctx, &wire.Request{Op: wire.OpIncr, Key: key, B: delta})
}

func (c *Client) count(ctx context.Context, req *wire.Request) (int64, error) {
	reply, err := c.driver.Do(ctx, req)
	if err != nil {
		return 0, err
	}
	return reply.Result, nil
}

// Expire makes a key expire after ttl, or returns [ErrNotFound].
func (c *Client) Expire(ctx context.Context, key []byte, ttl time.Duration) error {
	if ttl <= 0 {
		return fmt.Errorf("%w: a time to live of %v: give a positive one, or use Persist or Delete", ErrInvalid, ttl)
	}
	_, err := c.driver.Do(ctx, &wire.Request{Op: wire.OpExpire, Key: key, A: milliseconds(ttl)})
	return err
}

// Persist takes a key's expiry away, or returns [ErrNotFound].
func (c *Client) Persist(ctx context.Context, key []byte) error {
	_, err := c.driver.Do(ctx, &wire.Request{Op: wire.OpExpire, Key: key})
	return err
}

// TimeToLive returns the time until a key expires, 0 if it never does, or [ErrNotFound].
func (c *Client) TimeToLive(ctx context.Context, key []byte) (time.Duration, error) {
	reply, err := c.driver.Do(ctx, &wire.Request{Op: wire.OpExpiry, Flags: wire.AnyType, Key: key})
	if err != nil || reply.Result == 0 {
		return 0, err
	}
	return time.Duration(min(reply.Result-reply.Clock, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond, nil
}
