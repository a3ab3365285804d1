//go:build !rdma

package integration

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestCommandsOnAStandaloneNode(t *testing.T) {
	t.Parallel()
	s, addr := newShell(t), testkit.FreeAddr(t)
	stop := s.standalone(addr, "--workers", "4")
	require.Empty(t, s.run("set", "greeting", "hello"))
	require.Equal(t, "hello", s.run("get", "greeting"))
	s.run("set", "--", "-1", "")
	require.Empty(t, s.run("get", "--", "-1"))
	s.stdin = bytes.Repeat([]byte{0, 0xff, '\r', '\n'}, client.MaxValueSize/4)
	s.run("set", "large")
	s.stdin = append(s.stdin, 1)
	s.refuses("16 MiB", "set", "large")
	require.True(t, string(s.stdin[:client.MaxValueSize]) == s.run("get", "large"))

	s.run("set", "brief", "1", "--ttl", "10ms")
	testkit.Until(t, "it has expired", func() bool { return s.try("get", "brief").status == 1 })
	s.run("del", "large")
	require.Equal(t, outcome{"", "hydractl: key not found: \"large\"\n", 1}, s.try("del", "large"))

	var created cluster.Keyspace
	s.report(&created, "keyspace", "create", "tiny", "--memory", "64KiB", "--shards", "1", "--durability", "sync")
	require.Equal(t, cluster.Sync, created.Durability)
	s.run("set", "key", "synced", "--keyspace", "tiny")
	for saying, args := range map[string][]string{
		"keyspace full":                {"set", "key", strings.Repeat("x", 100_000), "--keyspace", "tiny"},
		"16 KiB":                       {"get", strings.Repeat("k", client.MaxKeySize+1)},
		"there is no keyspace":         {"get", "key", "--keyspace", "none"},
		"choose another name":          {"keyspace", "create", "tiny"},
		"cannot name a keyspace":       {"keyspace", "create", "a/b"},
		"use store or cache":           {"keyspace", "create", "new", "--mode", "heap"},
		"such as 512MiB":               {"keyspace", "create", "new", "--memory", "lots"},
		"must be 1 or more":            {"keyspace", "create", "new", "--copies", "0"},
		"check the address":            {"get", "key", "--addr", testkit.FreeAddr(t)},
		"write HOST:PORT":              {"get", "key", "--addr", "nowhere"},
		"start one with":               {"get", "key", "--dir", t.TempDir()},
		"did you mean status":          {"cluster", "statsu"},
		"wrong number":                 {"get"},
		"unknown workload":             {"bench", "--workloads", "zipf-101"},
		"unknown case":                 {"bench", "cache", "--cases", "luck"},
		"use pdla, gdwheel or recency": {"keyspace", "create", "x", "--mode", "cache", "--eviction", "random"},
		"a store never evicts":         {"keyspace", "create", "x", "--eviction", "pdla"},
		"there is no fault":            {"drill", "meteor"},
		"is in use":                    {"node", "--data", t.TempDir(), "--listen", addr},
		"RDMA is not available":        {"get", "key", "--transport", "rdma"},
		"or use --transport auto":      {"cluster", "up", "--transport", "rdma", "--dir", t.TempDir()},
	} {
		s.refuses(saying, args...)
	}

	require.NoError(t, stop(syscall.SIGTERM))
	stop = s.standalone(addr)
	require.Equal(t, "hello", s.run("get", "greeting"))
	s.run("set", "key", "synced again", "-k", "tiny")
	require.Error(t, stop(syscall.SIGKILL))
	s.standalone(addr)
	require.Equal(t, "synced again", s.run("get", "key", "-k", "tiny"))
	s.run("keyspace", "drop", "tiny")
	require.NotContains(t, s.run("keyspace", "list"), "tiny")
	require.True(t, s.status().Healthy)
}

func TestUpSaysWhatIsMissingAndStartsNothing(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	base := s.ports()
	port, _ := strconv.Atoi(base)
	taken, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port+23))
	require.NoError(t, err)
	defer func() { _ = taken.Close() }()
	for saying, env := range map[string][]string{
		"which node2 needs, is in use":  nil,
		"ZooKeeper needs Java":          {"PATH=", "JAVA_HOME="},
		"no zookeeper*.jar is there or": {"ZOOKEEPER_HOME=" + t.TempDir()},
	} {
		s.env = env
		s.refuses(saying, "cluster", "up", "--base-port", base)
		left, _ := os.ReadDir(s.dir)
		require.Empty(t, left)
	}
}

func TestZooKeeperHomeIsUsed(t *testing.T) {
	t.Parallel()
	s, home := newShell(t), os.Getenv("ZOOKEEPER_HOME")
	if home == "" {
		home = t.TempDir()
		require.NoError(t, os.Mkdir(filepath.Join(home, "lib"), 0o700))
		require.NoError(t, os.Symlink("/usr/share/java/zookeeper.jar", filepath.Join(home, "lib", "zookeeper-3.jar")))
	}
	s.env = []string{"ZOOKEEPER_HOME=" + home}
	s.up("--nodes", "1")
	commandLine, err := os.ReadFile("/proc/" + strconv.Itoa(s.status().ZooKeeper[0].PID) + "/cmdline")
	require.NoError(t, err)
	require.Contains(t, string(commandLine), home)
}
