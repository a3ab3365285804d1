package node_test

import (
	"context"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

type holdings struct{ goroutines, descriptors, mappings int }

// held covers both ends, which share this process.
func held(t *testing.T) holdings {
	descriptors, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	maps, err := os.ReadFile("/proc/self/maps")
	require.NoError(t, err)
	mappings := strings.Count(string(maps), "/memfd:") + strings.Count(string(maps), "/dev/infiniband/")
	return holdings{runtime.NumGoroutine(), len(descriptors), mappings}
}

func TestReconnectsLeakNothing(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config, reconnects := nodetest.Config(t), 1000
		config.Workers = 1
		if provider == verbs.RDMA {
			reconnects = 100 // each takes long under emulation
		}
		n, ctx, key := nodetest.Start(t, config), context.Background(), []byte("key")
		first := nodetest.Dial(t, n.Addr(), client.WithTransport(provider.String()))
		require.NoError(t, first.Set(ctx, key, key))
		for range 2 { // The model of an adapter maps a region for as long as that stays registered.
			_, err := first.Get(ctx, key)
			require.NoError(t, err)
		}
		before := held(t)
		for range reconnects {
			c, err := client.Dial(ctx, []string{n.Addr()},
				client.WithTransport(provider.String()),
				client.WithPointerCache(16),
				client.WithTimeout(testkit.Patience))
			require.NoError(t, err)
			for range 2 { // the second attaches the shard's memory
				_, err = c.Get(ctx, key)
				require.NoError(t, err)
			}
			require.NoError(t, c.Close())
		}
		defer func() { t.Logf("before %+v, after %+v", before, held(t)) }()
		testkit.Until(t, "all is given back", func() bool {
			after := held(t)
			return after.goroutines <= before.goroutines &&
				after.descriptors <= before.descriptors &&
				after.mappings <= before.mappings
		})
	})
}
