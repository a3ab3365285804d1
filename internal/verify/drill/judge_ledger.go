package drill

import (
	"bytes"
	"context"
)

// ledgers lists, by keyspace, keys that were each written once, with themselves as the value, and acknowledged.
type ledgers map[string][][]byte

func (l ledgers) add(keyspace string, keys [][]byte) { l[keyspace] = append(l[keyspace], keys...) }

// countLost reads all the keys back.
func (l ledgers) countLost(ctx context.Context, c *testCluster) (lost int, err error) {
	for keyspace, keys := range l {
		missing, err := findMissing(ctx, c, keyspace, keys)
		if err != nil {
			return 0, err
		}
		for _, gone := range missing {
			if gone {
				lost++
			}
		}
	}
	return lost, nil
}

// findMissing tells for each key of a ledger whether it has lost its value.
func findMissing(ctx context.Context, c *testCluster, keyspace string, keys [][]byte) ([]bool, error) {
	db, err := c.dial(ctx, keyspace)
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	values, err := db.GetBatch(ctx, keys)
	if err != nil {
		return nil, err
	}
	missing := make([]bool, len(values))
	for i, value := range values {
		missing[i] = !bytes.Equal(value, keys[i])
	}
	return missing, nil
}
