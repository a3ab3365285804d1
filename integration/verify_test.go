//go:build !rdma

package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/persist"
)

// verify requires an outcome, and the exit status that goes with it.
func (s *shell) verify(want control.Outcome, args ...string) (v control.Verification) {
	s.Helper()
	o := s.try(append([]string{"cluster", "verify", "--json"}, args...)...)
	require.NoError(s, json.Unmarshal([]byte(o.stdout), &v), o.stderr)
	require.Equal(s, want, v.Outcome, o.stdout)
	status := 0
	if want == control.Different || want == control.NotChecked {
		status = 2
	}
	require.Equal(s, status, o.status, o.stderr)
	return v
}

// follow runs the commands of a remedy as they are printed.
func (s *shell) follow(remedy control.Remedy) {
	s.Helper()
	for _, command := range remedy.Commands {
		s.run(strings.Fields(command)[1:]...)
	}
}

// churn keeps writing and deleting keys, some of which expire, until the result is called.
func (s *shell) churn(keyspace string) (stop func()) {
	c := s.dial(client.WithKeyspace(keyspace), client.WithDirectSet(true))
	ctx, cancel := context.WithCancel(testkit.Context(s))
	var writer sync.WaitGroup
	writer.Go(func() {
		for ctx.Err() == nil {
			batch := entries(fmt.Sprint("churn", rand.IntN(300), "-"), 40)
			// What becomes of a write does not matter here: all copies must agree on it.
			_ = c.SetBatch(ctx, batch)
			_ = c.Set(ctx, batch[0].Key, nil, client.TTL(time.Duration(1+rand.IntN(50))*time.Millisecond))
			_ = c.Delete(ctx, batch[1].Key)
		}
	})
	stop = func() {
		cancel()
		writer.Wait()
	}
	s.Cleanup(stop)
	return stop
}

// plant adds an item to a copy in a stopped node's folder, as when a deleted key comes back.
func plant(t *testing.T, folder string, id cluster.ShardID, key []byte, value string) {
	db, err := persist.Open(folder, zap.NewNop())
	require.NoError(t, err)
	batch := &record.Batch{Wipe: true, Complete: true}
	batch.Base, err = db.Load(id, func(r *record.Record) error {
		batch.Snapshot = r.Append(batch.Snapshot)
		return nil
	})
	require.NoError(t, err)
	planted := record.Record{Kind: record.Put, Position: record.Start(1) + 1, Key: key}
	planted.Value = []byte(value)
	batch.Snapshot = planted.Append(batch.Snapshot)

	stored := make(chan error)
	db.Store(id, batch, func(err error) { stored <- err })
	require.NoError(t, <-stored)
	require.NoError(t, db.Close())
}

// keyIn returns a key of a shard that would act on a terminal if it were printed as it is.
func keyIn(k *cluster.Keyspace, index int) []byte {
	first, last := k.Bounds(index)
	for i := 0; ; i++ {
		key := fmt.Append(nil, "\x1b[2Jplanted", i)
		if place := uint32(layout.HashKey(key) >> 32); first <= place && place <= last {
			return key
		}
	}
}

// damageValue changes a value in the table that a running node has made of the log of its last run.
func damageValue(t *testing.T, folder, value string) (table string) {
	at := -1
	testkit.Until(t, "a table has the value", func() bool {
		tables, err := fs.Glob(os.DirFS(folder), "log/*.sst")
		require.NoError(t, err)
		for i := 0; i < len(tables) && at < 0; i++ {
			table = filepath.Join(folder, tables[i])
			content, _ := os.ReadFile(table) // one that no copy needs may be gone by now
			at = bytes.Index(content, []byte(value))
		}
		return at >= 0
	})
	file, err := os.OpenFile(table, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt([]byte("damaged"), int64(at))
	require.NoError(t, err)
	require.NoError(t, file.Close())
	return table
}

func oddNodes(shard *control.ShardVerification) (names []string) {
	for _, c := range shard.Copies {
		if c.Odd {
			names = append(names, c.Node)
		}
	}
	return names
}

func TestVerifyFindsCopiesThatDifferAndItsRemediesWork(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.up()
	s.run("cluster", "balance", "--pause")
	var k cluster.Keyspace
	s.report(&k, "keyspace", "create", "kept", "--shards", "4")
	kept := entries("kept", 40_000)
	require.NoError(t, s.dial(client.WithKeyspace("kept")).SetBatch(testkit.Context(t), kept))
	before := s.verify(control.Equal, "--disk", "-k", "kept")
	nodes := s.status().Nodes
	s.run("cluster", "down")

	// Shard 0 has a key too many on its primary, and shard 1 on a secondary. Shard 2 has three values for one key.
	primary := slices.IndexFunc(before.Shards[0].Copies, func(c *control.CopyVerification) bool { return c.Primary })
	secondary := slices.IndexFunc(before.Shards[1].Copies, func(c *control.CopyVerification) bool { return !c.Primary })
	plant(t, nodes[primary].Data, cluster.ShardID{Keyspace: k.ID, Index: 0}, keyIn(&k, 0), "deleted")
	plant(t, nodes[secondary].Data, cluster.ShardID{Keyspace: k.ID, Index: 1}, keyIn(&k, 1), "deleted")
	for _, node := range nodes {
		plant(t, node.Data, cluster.ShardID{Keyspace: k.ID, Index: 2}, keyIn(&k, 2), node.Name)
	}
	s.run("cluster", "up")
	stopWrites := s.churn("kept")

	o := s.try("cluster", "verify", "--disk")
	t.Log(o.stdout, o.stderr)
	require.Contains(t, o.stderr, "copies differ in 3 shards")
	require.Contains(t, o.stdout, "there is no majority")
	require.NotContains(t, o.stdout, "\x1b")

	shards := s.verify(control.Different, "-k", "kept").Shards
	require.True(t, shards[0].Copies[primary].Primary)
	require.Equal(t, []string{nodes[primary].Name}, oddNodes(shards[0]))
	require.Equal(t, []string{nodes[secondary].Name}, oddNodes(shards[1]))
	require.Empty(t, oddNodes(shards[2]))
	require.Len(t, shards[2].Remedies, 3)
	require.Equal(t, control.Equal, shards[3].Outcome)
	for index, shard := range shards[:3] {
		require.Len(t, shard.Keys, 1)
		require.Equal(t, fmt.Sprintf("%q", keyIn(&k, index)), shard.Keys[0].Quoted)
		s.follow(shard.Remedies[len(shard.Remedies)-1])
	}
	s.verify(control.Equal, "--disk")
	stopWrites()
	c := s.dial(client.WithKeyspace("kept"))
	requireEntries(t, c, kept)
	values, err := c.GetBatch(testkit.Context(t), [][]byte{keyIn(&k, 0), keyIn(&k, 1), keyIn(&k, 2)})
	require.NoError(t, err)
	require.Equal(t, [][]byte{nil, nil, []byte(nodes[2].Name)}, values)
	for _, shard := range s.status().Shards {
		require.Empty(t, shard.Pinned)
	}

	s.refuses("with itself", "cluster", "repair", "kept", "0", "node1", "--from", "node1")
	s.refuses("no copy of that shard", "cluster", "repair", "kept", "0", "node9", "--from", "node1")
	s.refuses("no keyspace", "cluster", "verify", "-k", "other")

	s.kill(s.status().Nodes[0].PID)
	require.Equal(t, "it is down", s.verify(control.NotChecked, "-k", "kept").Shards[0].Copies[0].NotChecked)
	s.refuses("not known to be equal", "cluster", "verify", "-k", "kept")
}

func TestVerifyFindsADamagedFileAndItsRemedyWorks(t *testing.T) {
	t.Parallel()
	const value = "a value that only this key has"
	for _, lone := range []bool{true, false} {
		s := newShell(t)
		var restart func()
		if lone {
			addr := testkit.FreeAddr(t)
			stop := s.standalone(addr)
			restart = func() {
				require.NoError(t, stop(syscall.SIGTERM))
				stop = s.standalone(addr)
			}
			s.verify(control.SingleCopy)
		} else {
			s.up()
			restart = func() {
				s.kill(s.status().Nodes[0].PID)
				s.run("cluster", "up")
			}
		}
		s.run("set", "key", value)
		s.verify(control.Equal, "--disk")
		restart()

		node := s.status().Nodes[0]
		table := damageValue(t, node.Data, value)
		for _, shard := range s.verify(control.Different, "--disk").Shards {
			if shard.Outcome == control.Different {
				require.Equal(t, []string{node.Name}, oddNodes(shard))
				require.Contains(t, shard.Finding, filepath.Base(table))
				s.follow(shard.Remedies[0])
			}
		}
		s.verify(control.Equal, "--disk")
		testkit.Until(t, "the damaged file is gone", func() bool {
			_, err := os.Stat(table)
			return errors.Is(err, fs.ErrNotExist)
		})
		restart()
		s.verify(control.Equal, "--disk")
		require.Equal(t, value, s.run("get", "key"))
	}
}

// assertEqualButFor allows one node to have been down.
func assertEqualButFor(t *testing.T, v *control.Verification, killed string) {
	assert.NotEqual(t, control.Different, v.Outcome, v.Problems())
	for _, shard := range v.Shards {
		for _, c := range shard.Copies {
			assert.True(t, c.NotChecked == "" || (c.Node == killed && c.NotChecked == "it is down"), shard.Finding)
		}
	}
}

func TestVerifyRaisesNoAlarmWhileShardsChange(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.up()
	s.run("keyspace", "create", "store", "--shards", "1")
	s.run("keyspace", "create", "small", "--shards", "1", "--mode", "cache", "--copies", "3", "--memory", "256KiB",
		"--durability", "async")
	s.run("keyspace", "create", "direct", "--shards", "1", "--mode", "cache", "--direct-set")
	for _, keyspace := range []string{"store", "small", "direct"} {
		s.churn(keyspace)
	}

	changing, done := context.WithCancel(testkit.Context(t))
	var verifiers sync.WaitGroup
	defer verifiers.Wait()
	defer done()
	seeds := control.At(s.status().Nodes[0].Addr)
	for range 2 {
		verifiers.Go(func() {
			for changing.Err() == nil {
				v, err := seeds.Verify(testkit.Context(t), control.VerifyOptions{Disk: true})
				if assert.NoError(t, err) {
					assertEqualButFor(t, v, "node2")
				}
			}
		})
	}
	s.run("cluster", "handover", "store", "0")
	s.run("keyspace", "set", "store", "--shards", "2")
	s.run("keyspace", "set", "direct", "--shards", "2")
	s.kill(s.status().Nodes[1].PID)
	s.run("cluster", "up")

	small := s.dial(client.WithKeyspace("small"))
	testkit.Until(t, "the cache evicts", func() bool {
		usage, err := small.Usage(testkit.Context(t))
		return err == nil && usage.Evictions > 0
	})
	require.Len(t, s.verify(control.Equal, "-k", "store").Shards, 2)
}
