package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/client"
)

// Connect, set a key, and get it back.
func Example() {
	addr, stop := startNode() // an application has the address of a running node, such as "127.0.0.1:7420"
	defer stop()

	ctx := context.Background()
	c, err := client.Dial(ctx, []string{addr}, client.WithKeyspace("default"))
	if err != nil {
		panic(err)
	}
	defer c.Close() //nolint:errcheck // it has nothing to flush

	if err := c.Set(ctx, []byte("greeting"), []byte("hello")); err != nil {
		panic(err)
	}
	value, err := c.Get(ctx, []byte("greeting"))
	if err != nil {
		panic(err)
	}
	fmt.Println(string(value))
	// Output: hello
}

// Tell failures apart with errors.Is, since most of them wrap one of the package's errors in an explanation.
func Example_errors() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()

	_, err := c.Get(ctx, []byte("missing"))
	fmt.Println("not found:", errors.Is(err, client.ErrNotFound))

	if err := c.HSet(ctx, []byte("user:1"), []byte("name"), []byte("Ada")); err != nil {
		panic(err)
	}
	_, err = c.Get(ctx, []byte("user:1"))
	fmt.Println("wrong type:", errors.Is(err, client.ErrWrongType))

	// After a failed write, ask about ErrOutcomeUnknown first: it wraps its cause, which may be any other error.
	err = c.Set(ctx, make([]byte, client.MaxKeySize+1), []byte("value"))
	switch {
	case errors.Is(err, client.ErrOutcomeUnknown):
		fmt.Println("the write may have been applied")
	case errors.Is(err, client.ErrTooLarge):
		fmt.Println(err)
	}
	// Output:
	// not found: true
	// wrong type: true
	// too large: the key has 16385 bytes, and the limit is 16384 (16 KiB): use a shorter key, or its hash
}

// A key that is set with a time to live keeps it through KeepTTL, and loses it through Persist.
func ExampleTTL() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()
	key := []byte("session")
	printTimeToLive := func() {
		left, err := c.TimeToLive(ctx, key)
		if err != nil {
			panic(err)
		}
		fmt.Println(left.Round(time.Hour))
	}

	if err := c.Set(ctx, key, []byte("first"), client.TTL(24*time.Hour)); err != nil {
		panic(err)
	}
	printTimeToLive()

	if err := c.Set(ctx, key, []byte("second"), client.KeepTTL()); err != nil {
		panic(err)
	}
	printTimeToLive()

	if err := c.Persist(ctx, key); err != nil {
		panic(err)
	}
	printTimeToLive()
	// Output:
	// 24h0m0s
	// 24h0m0s
	// 0s
}

// Read, change and write back, and start again if somebody else has written in between.
func ExampleClient_CompareAndSet() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()
	key := []byte("basket")
	if err := c.Set(ctx, key, []byte("bread")); err != nil {
		panic(err)
	}

	for attempt := 1; ; attempt++ {
		basket, version, err := c.GetWithVersion(ctx, key)
		if err != nil {
			panic(err)
		}
		if attempt == 1 { // another writer gets there first
			if err := c.Set(ctx, key, []byte("bread, milk")); err != nil {
				panic(err)
			}
		}

		basket = append(basket, ", eggs"...)
		_, err = c.CompareAndSet(ctx, key, basket, version)
		if errors.Is(err, client.ErrVersionMismatch) {
			fmt.Printf("attempt %d: %v\n", attempt, err)
			continue
		}
		if err != nil {
			panic(err)
		}
		fmt.Printf("attempt %d: %s\n", attempt, basket)
		break
	}
	// Output:
	// attempt 1: the key has another version
	// attempt 2: bread, milk, eggs
}

// Of several callers that claim a key, exactly one succeeds.
func ExampleClient_SetIfAbsent() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()

	for _, worker := range []string{"first", "second"} {
		claimed, err := c.SetIfAbsent(ctx, []byte("job:7"), []byte(worker), client.TTL(time.Hour))
		if err != nil {
			panic(err)
		}
		fmt.Println(worker, claimed)
	}
	// Output:
	// first true
	// second false
}

// A counter is a string that holds a decimal integer. A missing key counts as 0.
func ExampleClient_Incr() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()
	key := []byte("visits")

	for _, delta := range []int64{1, 10, -3} {
		sum, err := c.Incr(ctx, key, delta)
		if err != nil {
			panic(err)
		}
		fmt.Println(sum)
	}
	value, err := c.Get(ctx, key)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%q\n", value)
	// Output:
	// 1
	// 11
	// 8
	// "8"
}

// A hash holds the fields of one record.
func ExampleClient_HSetFields() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()
	key := []byte("user:1")

	added, err := c.HSetFields(ctx, key, map[string][]byte{"name": []byte("Ada"), "city": []byte("London")})
	if err != nil {
		panic(err)
	}
	fmt.Println("added:", added)

	name, err := c.HGet(ctx, key, []byte("name"))
	if err != nil {
		panic(err)
	}
	fmt.Printf("name: %s\n", name)

	if _, err := c.HDel(ctx, key, []byte("name")); err != nil {
		panic(err)
	}
	fields, err := c.HGetAll(ctx, key)
	if err != nil {
		panic(err)
	}
	fmt.Printf("left: %s\n", fields)
	// Output:
	// added: 2
	// name: Ada
	// left: map[city:London]
}

// A batch sends its requests without waiting for each reply. It is not atomic.
func ExampleClient_GetBatch() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()

	entries := []client.Entry{
		{Key: []byte("red"), Value: []byte("#f00")},
		{Key: []byte("blue"), Value: []byte("#00f")},
	}
	if err := c.SetBatch(ctx, entries); err != nil {
		panic(err)
	}

	keys := [][]byte{[]byte("red"), []byte("green"), []byte("blue")}
	values, err := c.GetBatch(ctx, keys)
	if err != nil {
		panic(err)
	}
	for i, value := range values {
		if value == nil {
			fmt.Printf("%s is missing\n", keys[i])
		} else {
			fmt.Printf("%s is %s\n", keys[i], value)
		}
	}
	// Output:
	// red is #f00
	// green is missing
	// blue is #00f
}

// Fetch the keys a page at a time. A page may be empty before the end, so only the cursor tells when to stop.
func ExampleClient_Scan() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()
	for i := range 250 {
		if err := c.Set(ctx, fmt.Appendf(nil, "key:%d", i), nil); err != nil {
			panic(err)
		}
	}

	total := 0
	var cursor uint64
	for {
		keys, next, err := c.Scan(ctx, cursor, 100)
		if err != nil {
			panic(err)
		}
		total += len(keys)
		if next == 0 {
			break
		}
		cursor = next
	}
	fmt.Println(total, "keys")
	// Output: 250 keys
}

// Keys does the paging of Scan. The keys come in no particular order.
func ExampleClient_Keys() {
	c, stop := dialNewNode()
	defer stop()
	ctx := context.Background()
	for _, name := range []string{"pear", "apple", "fig"} {
		if err := c.Set(ctx, []byte(name), nil); err != nil {
			panic(err)
		}
	}

	var names []string
	for key, err := range c.Keys(ctx) {
		if err != nil {
			panic(err)
		}
		names = append(names, string(key))
	}
	slices.Sort(names)
	fmt.Println(names)
	// Output: [apple fig pear]
}
