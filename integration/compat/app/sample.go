package main

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// swapKey is the one that swap changes.
	swapKey = "swapped"
)

// item is a string, or a hash if it has fields.
type item struct {
	key    string
	value  []byte
	fields map[string][]byte
	ttl    time.Duration
	cost   uint32
}

// sample returns what a keyspace holds after fill. The values differ between keyspaces, so that a mix-up shows.
func sample() []item {
	random := rand.NewChaCha8(sha256.Sum256([]byte(*keyspace)))
	noise := func(size int) []byte {
		value := make([]byte, size)
		_, _ = random.Read(value) // it never fails
		return value
	}
	items := []item{
		{key: "", value: noise(10)},
		{key: "\x00\xff\r\n", value: noise(10)},
		{key: "!badger!head", value: noise(10)},
		{key: strings.Repeat("k", client.MaxKeySize), value: noise(10)},
		{key: swapKey, value: noise(10)},
		{key: "expiring", value: noise(10), ttl: 24 * time.Hour},
		{key: "expiring in a century", value: noise(10), ttl: 100 * 365 * 24 * time.Hour},
		{key: "costly", value: noise(10), cost: 1<<32 - 1},
		{key: "large, expiring and costly", value: noise(100 * kib), ttl: time.Hour, cost: 40},
		{key: "hash", fields: map[string][]byte{"": noise(3), "empty": {}, "\x00\xff": noise(20)}},
		{key: "large hash", fields: map[string][]byte{"first": noise(300 * kib), "second": noise(5 * kib)}},
		{key: "expiring hash", fields: map[string][]byte{"field": noise(10)}, ttl: 48 * time.Hour},
	}
	// The sizes lie on both sides of those at which an item's layout, or its place on disk, changes.
	for _, size := range []int{0, 1, 4*kib - 64, 4*kib + 1, 16 * kib, 16*kib + 1, mib + 1, 5 * mib} {
		items = append(items, item{key: fmt.Sprint("size ", size), value: noise(size)})
	}
	for i := range 200 {
		items = append(items, item{key: fmt.Sprint("small ", i), value: noise(i), cost: uint32(i % 5)})
	}
	return items
}
