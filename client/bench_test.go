package client_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
)

// The benchmarks make one request at a time to a node in the same process, so the allocations include the node's.
// Run them with HYDRA_ASSERT=0.

const (
	benchKeys      = 1024
	benchValueSize = 32
)

// dialFilledCache returns a client of a new node's cache, and the entries that it has stored there.
func dialFilledCache(b *testing.B, options ...client.Option) (*client.Client, []client.Entry) {
	config := nodetest.Config(b)
	config.Workers = 1
	addr := nodetest.Start(b, config).Addr()
	c := nodetest.Dial(b, addr, append(options, client.WithKeyspace("cache"))...)

	entries := make([]client.Entry, benchKeys)
	for i := range entries {
		entries[i].Key = fmt.Appendf(nil, "key-%012d", i)
		entries[i].Value = make([]byte, benchValueSize)
	}
	require.NoError(b, c.SetBatch(context.Background(), entries))
	return c, entries
}

func BenchmarkGet(b *testing.B) {
	shm := client.WithTransport("shm")
	noPointers := client.WithPointerCache(0)
	for _, path := range []struct {
		name    string
		options []client.Option
	}{
		{"shm/pointer", []client.Option{shm}},
		{"shm/index", []client.Option{shm, noPointers}},
		{"shm/message", []client.Option{shm, noPointers, client.WithTwoReadPath(false)}},
		{"tcp/message", []client.Option{client.WithTransport("tcp")}},
	} {
		b.Run(path.name, func(b *testing.B) {
			c, entries := dialFilledCache(b, path.options...)
			ctx := context.Background()
			buffer := make([]byte, benchValueSize)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if _, err := c.GetInto(ctx, entries[i%benchKeys].Key, buffer); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkSet(b *testing.B) {
	for _, transport := range []string{"shm", "tcp"} {
		b.Run(transport, func(b *testing.B) {
			c, entries := dialFilledCache(b, client.WithTransport(transport))
			ctx := context.Background()
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				entry := &entries[i%benchKeys]
				if err := c.Set(ctx, entry.Key, entry.Value); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// One iteration writes all keys in a pipeline.
func BenchmarkSetBatch(b *testing.B) {
	c, entries := dialFilledCache(b, client.WithTransport("shm"))
	b.ReportAllocs()
	for b.Loop() {
		if err := c.SetBatch(context.Background(), entries); err != nil {
			b.Fatal(err)
		}
	}
}
