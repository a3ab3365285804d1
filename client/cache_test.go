package client_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/driver/pointers"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/adapter"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// withCache runs a test with a way to dial a cache of one shard.
func withCache(
	t *testing.T,
	memory uint64,
	test func(t *testing.T, oneSided bool, dial func(...client.Option) *client.Client),
) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config := nodetest.Config(t)
		n := nodetest.Start(t, config)
		must(control.At(n.Addr()).Create(testkit.Context(t), cluster.Keyspace{
			Name: "small", Mode: cluster.Cache, Shards: 1, Memory: memory, Lease: config.Initial[0].Lease,
		}))
		test(t, provider != verbs.TCP, func(options ...client.Option) *client.Client {
			options = append(options, client.WithKeyspace("small"), client.WithTransport(provider.String()))
			return nodetest.Dial(t, n.Addr(), options...)
		})
	})
}

func numbered(prefix string, count, size int) (entries []client.Entry) {
	for i := range count {
		key := fmt.Append(nil, prefix, i, ".")
		entries = append(entries, client.Entry{Key: key, Value: bytes.Repeat(key, size/len(key))})
	}
	return entries
}

func TestCacheKeepsWhatIsReadByEitherPath(t *testing.T) {
	withCache(t, 256<<10, func(t *testing.T, oneSided bool, dial func(...client.Option) *client.Client) {
		ctx, writer := testkit.Context(t), dial(client.WithPointerCache(0), client.WithTwoReadPath(false))
		hot := numbered("hot", 3, 1000)
		require.NoError(t, writer.SetBatch(ctx, append(hot, client.Entry{Key: b("unread")})))
		for i, reader := range []*client.Client{dial(client.WithTwoReadPath(false)), dial(client.WithPointerCache(0))} {
			before := must(writer.Usage(ctx)).ReportedKeys
			testkit.Until(t, "a report has been taken", func() bool {
				require.Equal(t, hot[i].Value, must(reader.Get(ctx, hot[i].Key)))
				return !oneSided || (reader.Stats().ReportedKeys > 0 && must(writer.Usage(ctx)).ReportedKeys > before)
			})
		}
		silent := dial(client.WithAccessReports(false))
		testkit.Until(t, "reads are one-sided", func() bool {
			must(silent.Get(ctx, hot[2].Key))
			return !oneSided || silent.Stats().Reads.OneSided() > 0
		})

		require.NoError(t, writer.SetBatch(ctx, numbered("filler", 600, 1000)))
		values := must(writer.GetBatch(ctx, [][]byte{hot[0].Key, hot[1].Key, b("unread")}))
		require.Equal(t, [][]byte{hot[0].Value, hot[1].Value, nil}, values)
		require.Zero(t, silent.Stats().ReportedKeys)
	})
}

func TestOneClientsPointersServeAnotherAndGarbageCostsOnlyMisses(t *testing.T) {
	withCache(t, 1<<20, func(t *testing.T, oneSided bool, dial func(...client.Option) *client.Client) {
		const tableEntries = 512 // which no other test uses
		ctx, entries := testkit.Context(t), numbered("key", 100, 100)
		options := []client.Option{client.WithTwoReadPath(false), client.WithPointerCache(tableEntries)}
		first := dial(options...)
		second := dial(options...)
		private := dial(append(options, client.WithPointerSharing(false))...)
		require.NoError(t, first.SetBatch(ctx, entries))
		byPointer := func(c *client.Client, e client.Entry) bool {
			before := c.Stats().Reads.Pointer
			require.Equal(t, e.Value, must(c.Get(ctx, e.Key)))
			return c.Stats().Reads.Pointer > before
		}
		fresh := 0
		testkit.Until(t, "a key that only another client has seen is read by pointer", func() bool {
			fresh++
			e := client.Entry{Key: fmt.Append(nil, "fresh", fresh), Value: b("v")}
			require.NoError(t, first.Set(ctx, e.Key, e.Value))
			must(first.Get(ctx, e.Key))
			require.False(t, byPointer(private, e))
			return byPointer(second, e) || !oneSided
		})
		require.Empty(t, first.Stats().SharingError)

		links := must(filepath.Glob(fmt.Sprintf("%s/*-%d.%d.*", pointers.DefaultFolder(), 8*tableEntries, os.Getpid())))
		if !oneSided {
			require.Empty(t, links)
			return
		}
		table := must(os.OpenFile(links[0], os.O_RDWR, 0))
		defer func() { _ = table.Close() }()
		words, noise := make([]byte, 8*tableEntries), make([]byte, 8*tableEntries)
		for _, kept := range []int{0, 2, 3, 4, 5} { // high bytes of each word: with two, the signatures still match
			for _, e := range entries {
				byPointer(first, e)
			}
			must(table.ReadAt(words, 0))
			must(rand.Read(noise))
			for i := 0; i < len(words); i += 8 {
				copy(words[i:i+8-kept], noise[i:])
			}
			must(table.WriteAt(words, 0))
			for _, e := range entries {
				byPointer(second, e)
			}
		}
		require.Positive(t, second.Stats().InvalidPointers)
	})
}

// heldMemory returns what this process, which is node and client, has mapped of regions, or on RDMA pinned.
func heldMemory() (sum int64) {
	if testkit.OnRDMA() && !adapter.InUse() {
		_, pinned, _ := strings.Cut(string(must(os.ReadFile("/proc/self/status"))), "VmPin:")
		must(fmt.Sscan(pinned, &sum))
		return sum << 10
	}
	for line := range strings.Lines(string(must(os.ReadFile("/proc/self/maps")))) {
		var from, to int64
		if _, err := fmt.Sscanf(line, "%x-%x", &from, &to); err == nil && strings.Contains(line, "/memfd:hydra ") {
			sum += to - from
		}
	}
	return sum
}

func TestMemoryFollowsTheDataWhileReadersGoOn(t *testing.T) {
	withCache(t, 1<<30, func(t *testing.T, _ bool, dial func(...client.Option) *client.Client) {
		ctx, c := testkit.Context(t), dial(client.WithAccessReports(false))
		entries := numbered("key", 600, 20_000)
		require.NoError(t, c.SetBatch(ctx, entries[:1]))
		readFirst := func() { require.Equal(t, entries[0].Value, must(c.Get(ctx, entries[0].Key))) }
		readFirst()
		empty := heldMemory()

		for _, e := range entries[1:] {
			require.NoError(t, c.Set(ctx, e.Key, e.Value))
			readFirst()
		}
		for i := 1; i < len(entries); i += 20 {
			require.Equal(t, entries[i].Value, must(c.Get(ctx, entries[i].Key)))
		}
		require.Greater(t, heldMemory()-empty, int64(8<<20))

		for i, e := range entries {
			if i%40 != 0 {
				require.NoError(t, c.Expire(ctx, e.Key, time.Millisecond))
			}
		}
		testkit.Until(t, "the expired items have gone unread, and their memory too", func() bool {
			readFirst()
			usage := must(c.Usage(ctx))
			return usage.Items == 15 && usage.ResidentBytes < 4<<20 && heldMemory()-empty < 6<<20
		})
		for i := 0; i < len(entries); i += 40 {
			require.Equal(t, entries[i].Value, must(c.Get(ctx, entries[i].Key)))
		}
		usage := must(c.Usage(ctx))
		require.Positive(t, usage.MovedItems)
		require.Zero(t, usage.LeaseBreaches)
		require.Empty(t, c.Stats().OneSidedError)
	})
}
