//go:build !rdma

package integration

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// count increments a key, and reads it back, until ctx ends. It returns the last sum.
func count(ctx context.Context, c *client.Client, key string) (sum int64, err error) {
	for patient := context.WithoutCancel(ctx); ctx.Err() == nil; sum++ {
		next, err := c.Incr(patient, []byte(key), 1)
		if err != nil {
			return 0, err
		}
		read, err := c.Get(patient, []byte(key))
		if err != nil {
			return 0, err
		}
		if next != sum+1 || string(read) != strconv.FormatInt(next, 10) {
			return 0, fmt.Errorf("%s: after %d came %d, which was read as %s", key, sum, next, read)
		}
	}
	return sum, nil
}

func TestDurabilityAndLeaseChangeUnderLoad(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	s.up()
	c := s.dial()
	killAll := func() {
		nodes := s.status().Nodes
		s.kill(nodes[0].PID, nodes[1].PID, nodes[2].PID)
		s.run("cluster", "up")
	}
	require.NoError(t, c.SetBatch(ctx, entries("deleted", 100)))

	loading, stop := context.WithCancel(ctx)
	defer stop()
	var load errgroup.Group
	sums := make([]int64, 6)
	for i := range sums {
		load.Go(func() (err error) {
			sums[i], err = count(loading, c, strconv.Itoa(i))
			return err
		})
	}
	s.run("keyspace", "set", "default", "--durability", "none", "--lease", "600ms")
	written := entries("key", 60_000) // several batches for each disk
	require.NoError(t, c.SetBatch(ctx, written))
	require.NoError(t, c.Delete(ctx, []byte("deleted1")))
	var k cluster.Keyspace
	s.report(&k, "keyspace", "set", "default", "--durability", "sync", "--lease", "200ms")
	require.Equal(t, cluster.Terms{Durability: cluster.Sync, Lease: 200 * time.Millisecond}, k.Terms())
	stop()
	require.NoError(t, load.Wait())

	killAll()
	for i, sum := range sums {
		written = append(written, client.Entry{Key: []byte(strconv.Itoa(i)), Value: strconv.AppendInt(nil, sum, 10)})
	}
	requireEntries(t, c, written)
	require.Equal(t, 1, s.try("get", "deleted1").status)
	s.run("cluster", "verify", "--disk")

	s.run("keyspace", "set", "default", "--durability", "none")
	killAll()
	require.Equal(t, 1, s.try("get", "key1").status)

	// Without SWAT the first command cannot end, until the second has taken its change back.
	members := s.status().Swat
	s.kill(members[0].PID, members[1].PID)
	overtaken := make(chan outcome)
	go func() { overtaken <- s.try("keyspace", "set", "default", "--lease", "1s") }()
	testkit.Until(t, "the lease is asked for", func() bool {
		return s.look().Catalog.Keyspaces[0].Lease == time.Second
	})
	s.run("keyspace", "set", "default", "--lease", "200ms")
	require.Contains(t, (<-overtaken).stderr, "another command")

	again := s.try("cluster", "up", "--durability", "async")
	require.Contains(t, again.stderr, `"default" keeps the durability none`)
	s.refuses("unknown durability", "keyspace", "set", "default", "--durability", "")
	s.refuses("a lease of 1ms", "keyspace", "set", "default", "--lease", "1ms")
}

func TestLoneNodeTakesTheSettingsOfEachStart(t *testing.T) {
	t.Parallel()
	s, addr := newShell(t), testkit.FreeAddr(t)
	settings := func() cluster.Keyspace {
		var keyspaces []cluster.Keyspace
		s.report(&keyspaces, "keyspace", "list")
		return keyspaces[0]
	}
	stop := s.standalone(addr)
	s.run("set", "before", "1")
	require.NoError(t, stop(syscall.SIGTERM))

	stop = s.standalone(addr, "--durability", "sync", "--memory", "4GiB", "--lease", "100ms")
	s.run("set", "after", "2")
	require.Error(t, stop(syscall.SIGKILL))

	s.standalone(addr)
	require.Equal(t, "12", s.run("get", "before")+s.run("get", "after"))
	require.Equal(t, cluster.Terms{Durability: cluster.Sync, Lease: 100 * time.Millisecond}, new(settings()).Terms())
	require.EqualValues(t, 4<<30, settings().Memory)
}

func TestVersionsDoNotRepeat(t *testing.T) {
	t.Parallel()
	s, ctx, addr := newShell(t), testkit.Context(t), testkit.FreeAddr(t)
	key := []byte("key")
	var versions []client.Version
	write := func() {
		c := nodetest.Dial(t, addr, client.WithKeyspace("k"))
		require.NoError(t, c.Set(ctx, key, nil))
		_, version, err := c.GetWithVersion(ctx, key)
		require.NoError(t, err)
		require.NotContains(t, versions, version)
		versions = append(versions, version)
	}
	stop := s.standalone(addr)
	s.run("keyspace", "create", "k")
	write()
	s.run("keyspace", "drop", "k")
	s.run("keyspace", "create", "k")
	write()
	require.NoError(t, stop(syscall.SIGTERM))

	backup := t.TempDir()
	require.NoError(t, os.CopyFS(backup, os.DirFS(s.dir)))
	stop = s.standalone(addr)
	write()
	require.NoError(t, stop(syscall.SIGTERM))
	// The files are put back in place, under a client that stays.
	stop = s.standalone(addr)
	staying := nodetest.Dial(t, addr, client.WithKeyspace("k"))
	require.NoError(t, stop(syscall.SIGTERM))
	for _, name := range []string{"journal", "log", "checkpoint"} {
		require.NoError(t, os.RemoveAll(filepath.Join(s.dir, name)))
	}
	require.NoError(t, exec.Command("cp", "-a", backup+"/.", s.dir).Run())
	s.standalone(addr)
	write()
	require.NoError(t, staying.Set(ctx, key, nil))
}

func TestFlagsWithoutEffectAreNamed(t *testing.T) {
	t.Parallel()
	// The node logs them before it finds that it cannot listen.
	o := newShell(t).try("node", "--data", t.TempDir(), "--listen", "nonsense", "--rack", "r", "--resp-atomic-only")
	require.Contains(t, o.stderr, "--rack has no effect without --zk")
	require.Contains(t, o.stderr, "--resp-atomic-only has no effect without --resp")
}
