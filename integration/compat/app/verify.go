package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/hydradb/hydradb/client"
)

// expiryTolerance covers the time that a request takes on a busy machine.
const expiryTolerance = 5 * time.Second

func verifyContents(ctx context.Context, c *client.Client, written receipt) error {
	for _, it := range sample() {
		err := errors.Join(verifyValue(ctx, c, it), verifyExpiry(ctx, c, it, written[receiptKey(it.key)].Expires))
		if err != nil {
			return fmt.Errorf("key %.40q: %w", it.key, err)
		}
	}
	scanned := 0
	for key, err := range c.Keys(ctx) {
		if err != nil {
			return err
		}
		if _, known := written[receiptKey(string(key))]; !known {
			return fmt.Errorf("key %.40q should not exist", key)
		}
		scanned++
	}
	if scanned != len(written) {
		return fmt.Errorf("a scan found %d keys, not %d", scanned, len(written))
	}
	return nil
}

func verifyValue(ctx context.Context, c *client.Client, it item) error {
	if it.fields != nil {
		fields, err := c.HGetAll(ctx, []byte(it.key))
		if err == nil && !maps.EqualFunc(fields, it.fields, bytes.Equal) {
			return errors.New("its fields have changed")
		}
		return err
	}
	value, err := c.Get(ctx, []byte(it.key))
	if err == nil && !bytes.Equal(value, it.value) {
		return errors.New("its value has changed")
	}
	return err
}

func verifyExpiry(ctx context.Context, c *client.Client, it item, want time.Time) error {
	ttl, err := c.TimeToLive(ctx, []byte(it.key))
	if err != nil {
		return err
	}
	var found time.Time
	if ttl != 0 {
		found = time.Now().Add(ttl)
	}
	if found.Sub(want).Abs() > expiryTolerance {
		return fmt.Errorf("its expiry has changed from %v to %v", want, found)
	}
	return nil
}

func verifyVersions(ctx context.Context, c *client.Client, written receipt) error {
	for _, it := range sample() {
		if it.fields != nil {
			continue
		}
		_, version, err := c.GetWithVersion(ctx, []byte(it.key))
		if err != nil {
			return err
		}
		want := written[receiptKey(it.key)].Version
		if version != want {
			return fmt.Errorf("key %.40q: its version has changed from %d to %d", it.key, want, version)
		}
	}
	return nil
}

// swap checks that a version from before an upgrade is good for exactly one write, whose version is later.
func swap(ctx context.Context, c *client.Client, written receipt) error {
	old := written[receiptKey(swapKey)].Version
	next, err := c.CompareAndSet(ctx, []byte(swapKey), []byte("first"), old)
	if err != nil {
		return fmt.Errorf("compare-and-set with the version %d: %w", old, err)
	}
	if next <= old {
		return fmt.Errorf("the version went from %d to %d", old, next)
	}
	_, err = c.CompareAndSet(ctx, []byte(swapKey), []byte("second"), old)
	if !errors.Is(err, client.ErrVersionMismatch) {
		return errors.Join(fmt.Errorf("the version %d was not refused as a mismatch the second time", old), err)
	}
	return nil
}
