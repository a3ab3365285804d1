package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

type b = []byte

// eachProvider runs a test with a client of a fresh node.
func eachProvider(t *testing.T, test func(t *testing.T, ctx context.Context, c *client.Client)) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		n := nodetest.Start(t, nodetest.Config(t))
		test(t, testkit.Context(t), nodetest.Dial(t, n.Addr(), client.WithTransport(provider.String())))
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestValuesOfAllSizesAndTheirRanges(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		source := rand.NewChaCha8([32]byte{})
		for i, size := range []int{0, 1, 100, 16 << 10, 16<<10 + 1, 100_000, client.MaxValueSize} {
			key, value := bytes.Repeat(b{0, 255}, min(i*i*i*40, client.MaxKeySize/2)), make(b, size)
			_, _ = source.Read(value)
			require.NoError(t, c.Set(ctx, key, value))
			for range 2 { // by message, and then one-sidedly
				got := must(c.Get(ctx, key))
				require.True(t, got != nil && bytes.Equal(value, got), "%d bytes", size)
			}
			for _, r := range [][2]int{{0, 0}, {0, 10}, {size / 2, 20_000}, {max(size-3, 0), 10}, {size + 5, 1}} {
				want := value[min(r[0], size):min(r[0]+r[1], size)]
				require.True(t, bytes.Equal(want, must(c.GetRange(ctx, key, r[0], r[1]))), "%v of %d bytes", r, size)
			}
			require.True(t, must(c.Remove(ctx, key)))
			require.False(t, must(c.Remove(ctx, key)))
			require.NoError(t, c.Delete(ctx, key))
			_, err := c.Get(ctx, key)
			require.ErrorIs(t, err, client.ErrNotFound)
		}
	})
}

func TestConditionalWrites(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		key := b("key")
		_, err := c.CompareAndSet(ctx, key, b("0"), 1)
		require.ErrorIs(t, err, client.ErrNotFound)
		require.True(t, must(c.SetIfAbsent(ctx, key, b("1"))))
		require.False(t, must(c.SetIfAbsent(ctx, key, b("2"))))

		value, first, err := c.GetWithVersion(ctx, key)
		require.NoError(t, err)
		require.Equal(t, "1", string(value))
		second := must(c.CompareAndSet(ctx, key, b("3"), first))
		require.Greater(t, second, first)
		_, err = c.CompareAndSet(ctx, key, b("4"), first)
		require.ErrorIs(t, err, client.ErrVersionMismatch)
		value, version, err := c.GetWithVersion(ctx, key)
		require.NoError(t, err)
		require.Equal(t, "3", string(value))
		require.Equal(t, second, version)
	})
}

func TestExpiry(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		key := b("key")
		require.ErrorIs(t, c.Expire(ctx, key, time.Hour), client.ErrNotFound)
		require.NoError(t, c.Set(ctx, key, b("1"), client.TTL(24*time.Hour), client.Cost(40)))
		require.NoError(t, c.Set(ctx, key, b("2"), client.KeepTTL()))
		require.EqualValues(t, 3, must(c.Incr(ctx, key, 1)))
		require.InDelta(t, 24, must(c.TimeToLive(ctx, key)).Hours(), 1)
		require.NoError(t, c.Persist(ctx, key))
		require.Zero(t, must(c.TimeToLive(ctx, key)))

		require.Equal(t, "3", string(must(c.Get(ctx, key))))
		require.NoError(t, c.Expire(ctx, key, 50*time.Millisecond))
		expired := time.Now().Add(51 * time.Millisecond)
		testkit.Until(t, "the key has expired", func() bool {
			due := time.Now().After(expired)
			_, err := c.Get(ctx, key)
			require.False(t, due && err == nil, "a read after the expiry")
			return errors.Is(err, client.ErrNotFound)
		})
	})
}

func TestHashes(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		key := b("user")
		require.NoError(t, c.HSet(ctx, key, b("name"), b("Ada")))
		require.Equal(t, 2, must(c.HSetFields(ctx, key, map[string]b{"name": b("Grace"), "empty": nil, "": b("x")})))
		for range 2 {
			require.Equal(t, map[string]b{"name": b("Grace"), "empty": {}, "": b("x")}, must(c.HGetAll(ctx, key)))
			require.Equal(t, b{}, must(c.HGet(ctx, key, b("empty"))))
			_, err := c.HGet(ctx, key, b("none"))
			require.ErrorIs(t, err, client.ErrNotFound)
			_, err = c.Get(ctx, key)
			require.ErrorIs(t, err, client.ErrWrongType)
		}
		require.NoError(t, c.HSet(ctx, key, b("large"), make(b, 9<<20)))
		require.ErrorIs(t, c.HSet(ctx, key, b("larger"), make(b, 9<<20)), client.ErrTooLarge)
		require.Equal(t, "Grace", string(must(c.HGet(ctx, key, b("name")))))
		require.Equal(t, 4, must(c.HDel(ctx, key, b("name"), b("empty"), nil, b("large"), b("none"))))
		_, err := c.HGetAll(ctx, key)
		require.ErrorIs(t, err, client.ErrNotFound)

		require.NoError(t, c.Set(ctx, key, b("text")))
		require.ErrorIs(t, c.HSet(ctx, key, b("name"), nil), client.ErrWrongType)
		_, err = c.Incr(ctx, key, 1)
		require.ErrorIs(t, err, client.ErrNotInteger)
	})
}

func TestBatchesAndScan(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		var entries []client.Entry
		var keys, want []b
		for i := range 3000 {
			key := fmt.Append(nil, i)
			value := fmt.Append(nil, -i)
			entries = append(entries, client.Entry{Key: key, Value: b("first")}, client.Entry{Key: key, Value: value})
			keys = append(keys, key)
			want = append(want, value)
		}
		require.NoError(t, c.SetBatch(ctx, append(entries, client.Entry{Key: b("empty")})))
		require.Equal(t, append(want, b{}, nil), must(c.GetBatch(ctx, append(keys, b("empty"), b("none")))))

		withLongKey := []client.Entry{{Key: b("none")}, {Key: make(b, client.MaxKeySize+1)}}
		require.ErrorIs(t, c.SetBatch(ctx, withLongKey), client.ErrTooLarge)
		seen := map[string]int{}
		for key, err := range c.Keys(ctx) {
			require.NoError(t, err)
			seen[string(key)]++
			require.Equal(t, 1, seen[string(key)])
		}
		require.Len(t, seen, 3001)
	})
}

// More goroutines than the client has slots, and each must see its own increment or a later one.
func TestManyGoroutinesCountExactly(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		const callers, each, counters = 1200, 3, 6
		var group sync.WaitGroup
		for i := range callers {
			group.Go(func() {
				key := fmt.Append(nil, i%counters)
				for range each {
					sum := must(c.Incr(ctx, key, 1))
					assert.GreaterOrEqual(t, must(strconv.ParseInt(string(must(c.Get(ctx, key))), 10, 64)), sum)
				}
			})
		}
		group.Wait()
		for i := range counters {
			require.Equal(t, fmt.Sprint(callers*each/counters), string(must(c.Get(ctx, fmt.Append(nil, i)))))
		}
	})
}

func TestReadsNeverTearWhileMemoryIsReused(t *testing.T) {
	eachProvider(t, func(t *testing.T, ctx context.Context, c *client.Client) {
		key := b("key")
		require.NoError(t, c.Set(ctx, key, b{0}))
		writing, done := context.WithCancel(ctx)
		var readers sync.WaitGroup
		readers.Go(func() {
			for buffer := make(b, 0, 1<<17); writing.Err() == nil; {
				value := must(c.GetInto(ctx, key, buffer))
				assert.Len(t, value, bytes.Count(value, value[:1]))
			}
		})
		for i := range 400 {
			require.NoError(t, c.Set(ctx, key, bytes.Repeat(b{byte(i)}, []int{40, 4000, 70_000}[i%3])))
		}
		done()
		readers.Wait()
	})
}

func TestScanReturnsEachKeyOnceAcrossSplits(t *testing.T) {
	addr, ctx := nodetest.Start(t, nodetest.Config(t)).Addr(), testkit.Context(t)
	c, seen := nodetest.Dial(t, addr), map[string]int{}
	var entries []client.Entry
	for i := range 5000 {
		entries = append(entries, client.Entry{Key: fmt.Append(nil, i)})
	}
	require.NoError(t, c.SetBatch(ctx, entries))
	for cursor, pages := uint64(0), 0; pages == 0 || cursor != 0; pages++ {
		if pages == 3 {
			_, err := control.At(addr).Alter(ctx, cluster.Keyspace{Name: "default", MinShards: 8})
			require.NoError(t, err)
		}
		keys, next, err := c.Scan(ctx, cursor, 100)
		require.NoError(t, err)
		for _, key := range keys {
			seen[string(key)]++
		}
		cursor = next
	}
	require.Equal(t, slices.Repeat([]int{1}, len(entries)), slices.Collect(maps.Values(seen)))
}
