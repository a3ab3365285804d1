package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/hydradb/hydradb/client"
)

// receipt holds what cannot be told from the sample alone, by each key in hex.
type receipt map[string]stamp

type stamp struct {
	Version client.Version `json:"version,omitempty"` // of a string
	Expires time.Time      `json:"expires,omitzero"`
	// The client cannot read a cost back, so the test looks for it in a backup.
	Cost uint32 `json:"cost,omitempty"`
}

func receiptKey(key string) string { return fmt.Sprintf("%x", key) }

func readReceipt() (receipt, error) {
	var written receipt
	err := json.NewDecoder(os.Stdin).Decode(&written)
	return written, err
}

func fill(ctx context.Context, c *client.Client) error {
	if err := writeObsoleteData(ctx, c); err != nil {
		return err
	}
	written := receipt{}
	for _, it := range sample() {
		s, err := write(ctx, c, it)
		if err != nil {
			return fmt.Errorf("write %.40q: %w", it.key, err)
		}
		written[receiptKey(it.key)] = s
	}
	return json.NewEncoder(os.Stdout).Encode(written)
}

// writeObsoleteData leaves on the disk what must not come back: deleted and expired keys, a deleted field,
// and earlier values of the sample's keys.
func writeObsoleteData(ctx context.Context, c *client.Client) error {
	small := []byte("obsolete")
	large := make([]byte, 64*kib)
	err := errors.Join(
		c.Set(ctx, []byte("deleted"), small),
		c.Delete(ctx, []byte("deleted")),
		c.Set(ctx, []byte("deleted and large"), large),
		c.Delete(ctx, []byte("deleted and large")),
		c.Set(ctx, []byte("expired"), small),
		c.Expire(ctx, []byte("expired"), time.Millisecond),
		c.Set(ctx, []byte("size 0"), large, client.TTL(time.Hour), client.Cost(9)),
		c.HSet(ctx, []byte("size 1"), small, small),
		c.HSet(ctx, []byte("hash"), []byte("empty"), large),
		c.HSet(ctx, []byte("hash"), []byte("deleted"), small),
	)
	if err != nil {
		return err
	}
	if _, err := c.HDel(ctx, []byte("hash"), []byte("deleted")); err != nil {
		return err
	}
	for deadline := time.Now().Add(timeout); time.Now().Before(deadline); {
		_, err := c.Get(ctx, []byte("expired"))
		if errors.Is(err, client.ErrNotFound) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return errors.New("a key has outlived its expiry")
}

func write(ctx context.Context, c *client.Client, it item) (stamp, error) {
	key := []byte(it.key)
	s := stamp{Cost: it.cost}
	if it.fields == nil {
		err := c.Set(ctx, key, it.value, client.Cost(it.cost))
		if err != nil {
			return s, err
		}
	} else if _, err := c.HSetFields(ctx, key, it.fields); err != nil {
		return s, err
	}
	if it.ttl != 0 {
		s.Expires = time.Now().Add(it.ttl)
		if err := c.Expire(ctx, key, it.ttl); err != nil {
			return s, err
		}
	}
	if it.fields != nil {
		return s, nil
	}
	var err error
	_, s.Version, err = c.GetWithVersion(ctx, key)
	return s, err
}
