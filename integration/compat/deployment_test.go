//go:build compat

package compat

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

const adminToken = "the-token-for-administration"

// deployment is a lone node or a cluster, whose data outlives the build that runs it.
type deployment interface {
	// start returns once the deployment serves.
	start(*build)
	stop()
	// kill ends every process with SIGKILL.
	kill()
	access() *shell
}

// shell runs the programs of any build against one deployment.
type shell struct {
	t     *testing.T
	addrs string
	env   []string
	nodes int
}

func (s *shell) access() *shell { return s }

func (s *shell) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = slices.Concat(local.Environment(), s.env, []string{"HYDRA_ADMIN_TOKEN=" + adminToken})
	return cmd
}

// withToken returns a shell whose clients present a token.
func (s *shell) withToken(token string) *shell {
	other := *s
	other.env = append(slices.Clone(s.env), "HYDRA_TOKEN="+token)
	return &other
}

func (s *shell) try(b *build, args ...string) (string, error) {
	return output(s.command(testkit.Context(s.t), b.hydractl, args...))
}

// run runs a command of hydractl that must succeed.
func (s *shell) run(b *build, args ...string) string {
	s.t.Helper()
	stdout, err := s.try(b, args...)
	require.NoError(s.t, err)
	return stdout
}

// checkLogs fails the test if a server has panicked, and shows the logs of a test that has failed.
func checkLogs(t *testing.T, dir string) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.log"))
	require.NoError(t, err)
	for _, path := range paths {
		log, err := os.ReadFile(path)
		require.NoError(t, err)
		if strings.Contains(string(log), "panic:") {
			t.Errorf("%s has a panic", filepath.Base(path))
		}
		if t.Failed() {
			t.Logf("%s:\n%s", filepath.Base(path), log)
		}
	}
}

// loneNode is a standalone node.
type loneNode struct {
	shell
	dir        string
	durability string
	process    *exec.Cmd
	ended      chan struct{}
}

func newLoneNode(t *testing.T, durability string) *loneNode {
	addr := testkit.FreeAddr(t)
	n := &loneNode{dir: t.TempDir(), durability: durability}
	n.shell = shell{t: t, addrs: addr, env: []string{"HYDRA_ADDR=" + addr}, nodes: 1}
	t.Cleanup(func() {
		if n.process != nil {
			n.kill()
		}
		checkLogs(t, n.dir)
	})
	return n
}

func (n *loneNode) start(b *build) {
	log, err := os.OpenFile(filepath.Join(n.dir, "node.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(n.t, err)
	defer func() { _ = log.Close() }()
	process := n.command(context.Background(), b.hydractl, "node", "--data", filepath.Join(n.dir, "data"),
		"--listen", n.addrs, "--durability", n.durability, "--workers", "2", "--cores", "none")
	process.Stderr = log
	require.NoError(n.t, process.Start())
	ended := make(chan struct{})
	go func() {
		_ = process.Wait() // stop looks at the exit status
		close(ended)
	}()
	n.process = process
	n.ended = ended

	testkit.Until(n.t, "the node serves", func() bool {
		require.False(n.t, n.hasEnded(), "the node has exited")
		_, err := n.try(b, "cluster", "ready")
		return err == nil
	})
}

func (n *loneNode) hasEnded() bool { return isClosed(n.ended) }

func (n *loneNode) end(signal syscall.Signal) {
	_ = n.process.Process.Signal(signal) // it may have ended already
	testkit.Until(n.t, "the node has ended", n.hasEnded)
}

func (n *loneNode) stop() {
	n.end(syscall.SIGTERM)
	require.True(n.t, n.process.ProcessState.Success(), "the node ended with %v", n.process.ProcessState)
}

func (n *loneNode) kill() { n.end(syscall.SIGKILL) }

// localCluster is what `hydractl cluster up` starts: ZooKeeper, two SWAT members and three nodes, with tokens.
type localCluster struct {
	shell
	dir     string
	flags   []string
	started *build
}

func newCluster(t *testing.T, flags ...string) *localCluster {
	base, releasePorts, err := local.ReservePorts()
	require.NoError(t, err)
	t.Cleanup(releasePorts)
	c := &localCluster{dir: t.TempDir(), flags: append([]string{"--base-port", strconv.Itoa(base)}, flags...)}
	c.shell = shell{t: t, env: []string{"HYDRA_DIR=" + c.dir}, nodes: 3}
	t.Cleanup(func() {
		if _, err := local.Open(c.dir); err == nil {
			c.kill()
		}
		checkLogs(t, filepath.Join(c.dir, "logs"))
	})
	return c
}

func (c *localCluster) processes() *local.Cluster {
	opened, err := local.Open(c.dir)
	require.NoError(c.t, err)
	return opened
}

// start starts only the processes that are not running.
func (c *localCluster) start(b *build) {
	c.run(b, append([]string{"cluster", "up"}, c.flags...)...)
	c.started = b
	c.addrs = strings.Join(c.processes().Addrs(), ",")
}

func (c *localCluster) stop() { c.run(c.started, "cluster", "down") }

func (c *localCluster) kill() { require.NoError(c.t, c.processes().Kill(testkit.Context(c.t))) }

// upgrade restarts one node or SWAT member from another build.
func (c *localCluster) upgrade(name string, b *build) {
	require.NoError(c.t, c.processes().Signal(testkit.Context(c.t), name, syscall.SIGTERM))
	c.start(b)
}

// requireRuns checks which build a process runs.
func (c *localCluster) requireRuns(name string, b *build) {
	running, err := os.Stat(fmt.Sprintf("/proc/%d/exe", c.processes().PID(name)))
	require.NoError(c.t, err, name)
	built, err := os.Stat(b.hydractl)
	require.NoError(c.t, err)
	require.True(c.t, os.SameFile(running, built), "%s does not run %s", name, b.hydractl)
}
