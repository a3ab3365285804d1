package integration

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// volumeScript mounts a file system, and then freezes and thaws it as it is told. However the test ends, that closes
// the script's input, and so the volume is thawed.
const volumeScript = `
set -e
PATH=$PATH:/usr/sbin:/sbin
mount "$@" "$0"
trap 'fsfreeze --unfreeze "$0" 2>/dev/null' EXIT
trap '' INT TERM HUP PIPE
echo done
while read -r option; do
  fsfreeze "$option" "$0"
  echo done
done
`

// volume is a small file system in a mount namespace of its own, which ends with the test.
type volume struct {
	t       *testing.T
	path    string // which leads into that namespace
	orders  io.Writer
	answers *bufio.Scanner
}

func mountVolume(t *testing.T, source ...string) *volume {
	if testkit.OnRDMA() {
		t.Skip("disks have nothing to do with the transport")
	}
	point := t.TempDir()
	args := []string{"--mount", "sh", "-c", volumeScript, point}
	if os.Geteuid() != 0 {
		args = slices.Insert(args, 0, "--map-root-user")
	}
	holder := exec.Command("unshare", append(args, source...)...)
	holder.Stderr = os.Stderr
	orders, err := holder.StdinPipe()
	require.NoError(t, err)
	answers, err := holder.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, holder.Start())
	t.Cleanup(func() {
		_ = orders.Close()
		_ = holder.Wait()
	})
	v := &volume{t, fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, point), orders, bufio.NewScanner(answers)}
	require.True(t, v.answers.Scan(), "cannot mount %v", source)
	return v
}

func freezableVolume(t *testing.T) *volume {
	if os.Geteuid() != 0 {
		t.Skip("a loop device takes root")
	}
	image := filepath.Join(t.TempDir(), "image")
	output, err := exec.Command("/sbin/mkfs.ext4", "-q", image, "1G").CombinedOutput()
	require.NoError(t, err, "%s", output)
	return mountVolume(t, "-o", "loop", image)
}

func (v *volume) order(option string) {
	_, err := fmt.Fprintln(v.orders, option)
	require.NoError(v.t, err)
	require.True(v.t, v.answers.Scan(), "fsfreeze %s has failed", option)
}

// freeze makes every write to the volume wait. It is thawed before the processes that use it are ended.
func (v *volume) freeze() (thaw func()) {
	v.order("--freeze")
	frozen := true
	thaw = func() {
		if frozen {
			frozen = false
			v.order("--unfreeze")
		}
	}
	v.t.Cleanup(thaw)
	return thaw
}

// fill takes the volume's last byte, as another program might, and returns the file that has it.
func (v *volume) fill() (path string) {
	filler, err := os.CreateTemp(v.path, "filler")
	require.NoError(v.t, err)
	_, err = io.Copy(filler, rand.NewChaCha8([32]byte{}))
	require.ErrorIs(v.t, err, syscall.ENOSPC)
	require.NoError(v.t, filler.Close())
	return filler.Name()
}

func (s *shell) awaitProblem(parts ...string) (status health.Status) {
	testkit.Until(s, fmt.Sprint("the status says ", parts), func() bool {
		status = s.status()
		return slices.ContainsFunc(status.Problems, func(problem string) bool {
			return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(problem, part) })
		})
	})
	require.False(s, status.Healthy)
	return status
}

func fetch(t *testing.T, url string) (status int, body string) {
	answer, err := (&http.Client{Timeout: testkit.Patience}).Get(url)
	require.NoError(t, err)
	text, err := io.ReadAll(answer.Body)
	require.NoError(t, errors.Join(err, answer.Body.Close()))
	return answer.StatusCode, string(text)
}

// writeUntilRefused writes large values under new keys, and returns those keys with the error that ended it.
func writeUntilRefused(t *testing.T, c *client.Client) (keys [][]byte, err error) {
	ctx := testkit.Context(t)
	value := make([]byte, 64<<10)
	for {
		key := fmt.Append(nil, "bulk", len(keys))
		if err := c.Set(ctx, key, value); err != nil {
			return keys, err
		}
		keys = append(keys, key)
	}
}

func TestLoneNodeWithAHungDisk(t *testing.T) {
	t.Parallel()
	for _, durability := range []string{"async", "sync"} {
		t.Run(durability, func(t *testing.T) {
			t.Parallel()
			v := freezableVolume(t)
			s := newShell(t)
			addr := testkit.FreeAddr(t)
			admin := testkit.FreeAddr(t)
			data := filepath.Join(v.path, "data")
			s.dir = data
			// After a restart nothing is on its way to the disk, so that the hang begins between two writes.
			stop := s.standalone(addr, "--durability", durability)
			s.run("set", "kept", "value")
			require.NoError(t, stop(syscall.SIGTERM))
			// The log is on the disk that hangs, as it often is.
			s.under = []string{"/bin/sh", "-c", `exec "$@" 2>>"$0"`, filepath.Join(v.path, "log")}
			s.background("node", "--data", data, "--listen", addr, "--admin", admin)
			s.under = nil
			testkit.Until(t, "the node serves", func() bool { return s.try("cluster", "ready").status == 0 })
			c := nodetest.Dial(t, addr, client.WithTransport("tcp"))

			thaw := v.freeze()
			_, err := writeUntilRefused(t, c)
			require.ErrorIs(t, err, client.ErrDisk)
			require.ErrorContains(t, err, data)
			collected, _ := fetch(t, "http://"+admin+"/debug/pprof/heap?gc=1") // which has to stop every goroutine
			require.Equal(t, http.StatusOK, collected)
			require.Equal(t, "value", s.run("get", "kept"))
			s.run("set", "--keyspace", "cache", "key", "needs no disk")
			s.refuses("disk hung", "keyspace", "drop", "cache")
			s.awaitProblem("disk hung", data)
			ready, _ := fetch(t, "http://"+admin+"/readyz")
			require.Equal(t, http.StatusServiceUnavailable, ready)
			_, metrics := fetch(t, "http://"+admin+"/metrics")
			require.Contains(t, metrics, `hydra_disk_state{state="hung"} 1`)

			thaw()
			testkit.Until(t, "writes go on", func() bool { return s.try("set", "kept", "again").status == 0 })
			require.True(t, s.status().Healthy)
		})
	}
}

func TestNodeWithAHungDiskStopsAndSaysWhy(t *testing.T) {
	t.Parallel()
	v := freezableVolume(t)
	data := filepath.Join(v.path, "data")
	s := newShell(t)
	addr := testkit.FreeAddr(t)
	s.env = []string{"HYDRA_ADDR=" + addr}
	node := s.command("node", "--data", data, "--listen", addr, "--silence", "500ms")
	log, err := node.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, node.Start())
	t.Cleanup(func() {
		_ = node.Process.Kill()
		_ = node.Wait()
	})
	testkit.Until(t, "the node serves", func() bool { return s.try("set", "key", "value").status == 0 })

	thaw := v.freeze()
	require.NoError(t, node.Process.Signal(syscall.SIGTERM))
	require.NoError(t, log.(*os.File).SetReadDeadline(time.Now().Add(testkit.Patience)))
	said := bufio.NewScanner(log)
	for !strings.Contains(said.Text(), "stopped without storing the latest writes") {
		require.True(t, said.Scan(), "the node has not said why it stops: %v", said.Err())
	}
	require.Contains(t, said.Text(), data)
	thaw() // the kernel keeps a process for as long as one of its threads waits for a disk
	require.Error(t, node.Wait())
	require.Equal(t, 2, node.ProcessState.ExitCode())
}

func TestPrimaryWithAHungDiskHandsOver(t *testing.T) {
	t.Parallel()
	v := freezableVolume(t)
	s := newShell(t)
	s.up()
	data := s.status().Nodes[0].Data
	s.run("cluster", "down")
	moved := filepath.Join(v.path, "data")
	require.NoError(t, exec.Command("cp", "-a", data, moved).Run())
	require.NoError(t, errors.Join(os.RemoveAll(data), os.Symlink(moved, data)))
	s.run("cluster", "up")
	c := s.dial()
	ctx := testkit.Context(t)

	thaw := v.freeze()
	written := entries("key", 100)
	testkit.Until(t, "node1 has left every in-sync set", func() bool {
		require.NoError(t, c.SetBatch(ctx, written))
		return !slices.ContainsFunc(s.status().Shards, func(shard health.ShardStatus) bool {
			return shard.Keyspace == "default" && slices.Contains(shard.InSync, "node1")
		})
	})
	s.awaitProblem("node1: disk hung", data)
	written = entries("later", 100)
	require.NoError(t, c.SetBatch(ctx, written))
	s.run("keyspace", "create", "beside")

	thaw()
	testkit.Until(t, "the cluster is healthy", func() bool { return s.status().Healthy })
	requireEntries(t, c, written)
}

func TestLoneNodeWithAFullDiskIsFreedByDeleting(t *testing.T) {
	t.Parallel()
	v := mountVolume(t, "-t", "tmpfs", "-o", "size=512m", "none")
	s := newShell(t)
	s.dir = filepath.Join(v.path, "data")
	addr := testkit.FreeAddr(t)
	admin := testkit.FreeAddr(t)
	stop := s.standalone(addr, "--admin", admin)
	ctx := testkit.Context(t)
	s.run("set", "kept", "value")
	s.run("keyspace", "create", "doomed")
	c := nodetest.Dial(t, addr)
	require.NoError(t, c.HSet(ctx, []byte("hash"), []byte("field"), []byte("value")))

	keys, err := writeUntilRefused(t, c)
	require.ErrorIs(t, err, client.ErrDisk)
	require.ErrorContains(t, err, s.dir)
	filler := v.fill()
	require.NoError(t, stop(syscall.SIGTERM))
	s.standalone(addr, "--admin", admin)

	require.Equal(t, "value", s.run("get", "kept"))
	s.refuses("disk full", "set", "key", "value")
	s.awaitProblem("disk full", s.dir)
	ready, _ := fetch(t, "http://"+admin+"/readyz")
	require.Equal(t, http.StatusOK, ready)
	removed, err := c.HDel(ctx, []byte("hash"), []byte("field"))
	require.NoError(t, err)
	require.EqualValues(t, 1, removed)
	require.NoError(t, c.Expire(ctx, []byte("kept"), time.Millisecond))
	testkit.Until(t, "the key has expired", func() bool { return s.try("get", "kept").status == 1 })
	s.run("keyspace", "drop", "doomed")
	for _, key := range keys {
		require.NoError(t, c.Delete(ctx, key))
	}

	// Without the other program's file, the disk is as full as the keys made it, unless their room has come back.
	require.NoError(t, os.Remove(filler))
	testkit.Until(t, "writes go on", func() bool { return s.try("set", "key", "value").status == 0 })
	require.True(t, s.status().Healthy)
}

func TestLocalClusterStartsOnADiskWithoutAByteFree(t *testing.T) {
	t.Parallel()
	v := mountVolume(t, "-t", "tmpfs", "-o", "size=640m", "none")
	s := newShell(t)
	s.dir = filepath.Join(v.path, "cluster")
	s.up()
	s.run("set", "kept", "value")
	s.run("set", "doomed", "value")
	s.run("cluster", "down")
	v.fill()
	require.Contains(t, s.try("cluster", "up").stderr, "starts on the last room")
	require.Equal(t, "value", s.run("get", "kept"))
	s.run("del", "doomed")
	s.run("keyspace", "drop", "default")
}
