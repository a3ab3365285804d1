package client

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/record"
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
	// This is wire.NewGet, built in place. The compiler would copy its result, and that shows in a one-sided read.
	var req wire.Request
	req.Op = wire.OpGet
	req.Key = key
	req.SetRange(0, wire.WholeValue)
	found, err := c.driver.Read(ctx, &req, buffer[:0])
	return found.Value, err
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
	req := wire.NewGetRange(key, int64(offset), int64(length))
	found, err := c.driver.Read(ctx, &req, dst)
	return found.Value, err
}

// GetWithVersion returns a key's value with its version, for [Client.CompareAndSet].
func (c *Client) GetWithVersion(ctx context.Context, key []byte) ([]byte, Version, error) {
	req := wire.NewGet(key)
	found, err := c.driver.Read(ctx, &req, nil)
	return found.Value, Version(found.Version), err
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
	req, err := setRequest(key, value, options)
	if err != nil {
		return false, err
	}
	req.Flags |= wire.IfAbsent
	_, err = c.driver.Do(ctx, &req)
	return tookEffect(err, driver.ErrExists)
}

// CompareAndSet sets a key that still has the given version, and returns the new one. Otherwise it
// returns [ErrVersionMismatch] or [ErrNotFound].
func (c *Client) CompareAndSet(
	ctx context.Context,
	key, value []byte,
	version Version,
	options ...SetOption,
) (Version, error) {
	req, err := setRequest(key, value, options)
	if err != nil {
		return 0, err
	}
	req.RequireVersion(record.Position(version))
	reply, err := c.driver.Do(ctx, &req)
	if err != nil {
		return 0, err
	}
	return Version(reply.Version), nil
}

// tookEffect reports whether a conditional write was applied. The error for an unmet condition becomes a plain false.
func tookEffect(err, unmet error) (bool, error) {
	if errors.Is(err, unmet) {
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
	req := wire.NewDelete(key)
	_, err = c.driver.Do(ctx, &req)
	return tookEffect(err, ErrNotFound)
}

// Incr adds to the decimal integer that a key holds, or to 0 if there is none, and returns the sum.
// The key's expiry stays.
func (c *Client) Incr(ctx context.Context, key []byte, delta int64) (int64, error) {
	req := wire.NewIncr(key, delta)
	return c.doForResult(ctx, &req)
}

// doForResult runs a request whose answer is a number.
func (c *Client) doForResult(ctx context.Context, req *wire.Request) (int64, error) {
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
	req := wire.NewExpire(key, 0)
	req.SetTTL(ceilMilliseconds(ttl))
	_, err := c.driver.Do(ctx, &req)
	return err
}

// Persist takes a key's expiry away, or returns [ErrNotFound].
func (c *Client) Persist(ctx context.Context, key []byte) error {
	req := wire.NewExpire(key, 0)
	_, err := c.driver.Do(ctx, &req)
	return err
}

// TimeToLive returns the time until a key expires, 0 if it never does, or [ErrNotFound].
func (c *Client) TimeToLive(ctx context.Context, key []byte) (time.Duration, error) {
	req := wire.NewExpiry(key, 0)
	reply, err := c.driver.Do(ctx, &req)
	if err != nil || reply.Result == 0 {
		return 0, err
	}
	const longest = math.MaxInt64 / int64(time.Millisecond) // that a Duration can hold
	left := min(reply.Result-reply.Clock, longest)
	return time.Duration(left) * time.Millisecond, nil
}
