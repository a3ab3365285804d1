package compare

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

const (
	loopback     = "127.0.0.1"
	startTimeout = 10 * time.Minute
	roomForAll   = 1 << 40
)

// endpoint is where a server listens.
type endpoint struct{ network, addr string }

// server is a process of the run's.
type server struct {
	pid       int
	tcp, unix endpoint
	stop      func(syscall.Signal)
	args      []string
}

func (r *run) endpoints() (s server, port string) {
	port = strconv.Itoa(r.nextPort)
	r.nextPort++
	return server{tcp: endpoint{"tcp", net.JoinHostPort(loopback, port)}, unix: endpoint{"unix", filepath.Join(r.dir, port+".socket")}}, port
}

// start runs a program until the next cleanUp, and waits until it is ready.
func (r *run) start(ctx context.Context, s *server, ready func() bool, args ...string) error {
	var said strings.Builder
	s.args = args
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = r.dir, local.Environment(), &said, &said
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // what it has said tells more
	}()
	s.pid, s.stop = cmd.Process.Pid, func(signal syscall.Signal) {
		_ = cmd.Process.Signal(signal)
		<-exited
	}
	stop := s.stop
	r.later(func() { stop(syscall.SIGKILL) })
	for began := time.Now(); !ready(); {
		select {
		case <-exited:
			return fmt.Errorf("%s has exited: %s", args[0], said.String())
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(5*time.Millisecond + time.Since(began)/100):
		}
		if time.Since(began) > startTimeout {
			return fmt.Errorf("%s has not started in %v", args[0], startTimeout)
		}
	}
	return nil
}

func (e endpoint) listens() bool {
	socket, err := net.Dial(e.network, e.addr)
	return err == nil && socket.Close() == nil
}

func (r *run) startRedis(ctx context.Context, more ...string) (server, error) {
	s, port := r.endpoints()
	err := r.start(ctx, &s, s.unix.listens, append([]string{
		"redis-server", "--bind", loopback, "--port", port, "--unixsocket", s.unix.addr, "--save", "", "--appendonly", "no",
		"--dbfilename", port + ".rdb", "--appenddirname", port + ".aof",
		"--repl-diskless-sync-delay", "0", "--loglevel", "warning",
	}, more...)...)
	return s, err
}

// startMemcached starts one for one kind of socket, as it cannot have both.
func (r *run) startMemcached(ctx context.Context, network string) (server, endpoint, error) {
	s, port := r.endpoints()
	at := s.tcp
	listen := []string{"-l", loopback, "-p", port}
	if network == "unix" {
		at = s.unix
		listen = []string{"-s", s.unix.addr}
	}
	self, err := user.Current()
	if err == nil {
		megabytes := strconv.Itoa(max(r.Records>>11, 64))
		err = r.start(ctx, &s, at.listens, append([]string{
			"memcached", "-u", self.Username, "-m", megabytes, "-c", "4096", "-t", strconv.Itoa(min(runtime.NumCPU(), 16)),
		}, listen...)...)
	}
	return s, at, err
}

// node is a standalone node.
type node struct {
	server
	resp endpoint
	data string
}

func (r *run) startNode(ctx context.Context, durability cluster.Durability) (*node, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s, port := r.endpoints()
	gateway, _ := r.endpoints()
	n := &node{server: s, resp: gateway.tcp, data: filepath.Join(r.dir, port)}
	n.args = []string{
		self, "node", "--data", n.data, "--listen", s.tcp.addr, "--resp", n.resp.addr,
		"--durability", string(durability), "--memory", fmt.Sprint(roomForAll), "--log-level", "warn",
	}
	r.later(func() { _ = os.RemoveAll(n.data) })
	return n, r.restart(ctx, n)
}

func (r *run) restart(ctx context.Context, n *node) error {
	return r.start(ctx, &n.server, func() bool {
		view := control.At(n.tcp.addr).Probe(ctx).View
		return view != nil && view.Catalog.Named(cluster.DefaultKeyspace) != nil && view.Serving(view.Catalog.Named(cluster.DefaultKeyspace))
	}, n.args...)
}

// dial returns a client whose pointers are its own, so that no entrant helps another.
func (r *run) dial(ctx context.Context, addrs []string, transport string, options ...client.Option) (bench.Hydra, error) {
	c, err := client.Dial(ctx, addrs, append(options, client.WithTransport(transport), client.WithPointerSharing(false), client.WithTimeout(time.Minute))...)
	if err == nil {
		r.later(func() { _ = c.Close() })
	}
	return bench.Hydra{Client: c}, err
}

func cpuTime(pids []int) (sum time.Duration) {
	for _, pid := range pids {
		const processClock = 2 // CPUCLOCK_SCHED, as clock_getcpuclockid makes it
		var used unix.Timespec
		_ = unix.ClockGettime(int32(^pid<<3|processClock), &used)
		sum += time.Duration(used.Nano())
	}
	return sum
}

func residentBytes(pid int) (size float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	_, _ = fmt.Sscan(rest, &size)
	return size * 1024
}
