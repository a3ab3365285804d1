package compare

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/ops/local"
)

const (
	loopback     = "127.0.0.1"
	startTimeout = 10 * time.Minute
)

// lab owns all that a run creates: a temporary folder, ports, processes and clients. It gets rid of them in the reverse
// order of their creation. A case whose servers no later case needs begins with
//
//	defer r.lab.cleanUpTo(r.lab.mark())
type lab struct {
	dir      string
	nextPort int
	cleanUps []func()
}

// open may fail halfway, so close must follow it in any case.
func (l *lab) open() (err error) {
	l.dir, err = os.MkdirTemp("", "hydra-bench-")
	if err != nil {
		return err
	}
	l.onCleanUp(func() { _ = os.RemoveAll(l.dir) })
	l.nextPort, err = l.reservePorts()
	return err
}

func (l *lab) close() { l.cleanUpTo(0) }

func (l *lab) onCleanUp(undo func()) { l.cleanUps = append(l.cleanUps, undo) }

func (l *lab) closeOnCleanUp(c io.Closer) { l.onCleanUp(func() { _ = c.Close() }) }

// mark stands for all that exists now.
func (l *lab) mark() int { return len(l.cleanUps) }

// cleanUpTo gets rid of all that has been created since a mark.
func (l *lab) cleanUpTo(mark int) {
	for _, undo := range slices.Backward(l.cleanUps[mark:]) {
		undo()
	}
	l.cleanUps = l.cleanUps[:mark]
}

func (l *lab) reservePorts() (first int, err error) {
	first, release, err := local.ReservePorts()
	if err != nil {
		return 0, err
	}
	l.onCleanUp(release)
	return first, nil
}

func (l *lab) path(name string) string { return filepath.Join(l.dir, name) }

// endpoint is where a server listens.
type endpoint struct{ network, addr string }

func (e endpoint) listens() bool {
	socket, err := net.Dial(e.network, e.addr)
	if err != nil {
		return false
	}
	err = socket.Close()
	return err == nil
}

func (e endpoint) hostAndPort() (host, port string) {
	host, port, _ = net.SplitHostPort(e.addr)
	return host, port
}

// server is a program with addresses of its own. It can be started again after it has stopped.
type server struct {
	port string // It also names the server's files.
	tcp  endpoint
	unix endpoint
	args []string
	// process is that of the latest start.
	*process
}

// newServer only sets the addresses aside.
func (l *lab) newServer() *server {
	port := strconv.Itoa(l.nextPort)
	l.nextPort++
	return &server{
		port: port,
		tcp:  endpoint{network: "tcp", addr: net.JoinHostPort(loopback, port)},
		unix: endpoint{network: "unix", addr: l.path(port + ".socket")},
	}
}

// start runs a server until it is stopped or cleaned up, and waits until it is ready.
func (l *lab) start(ctx context.Context, s *server, ready func() bool) error {
	p, err := startProcess(l.dir, s.args)
	if err != nil {
		return err
	}
	s.process = p
	l.onCleanUp(func() { p.stop(syscall.SIGKILL) })
	return p.await(ctx, ready)
}

// process is one run of a server.
type process struct {
	cmd    *exec.Cmd
	pid    int
	exited chan struct{}
	output strings.Builder // may be read once exited is closed
}

func startProcess(dir string, args []string) (*process, error) {
	cmd := exec.Command(args[0], args[1:]...)
	p := &process{cmd: cmd, exited: make(chan struct{})}
	cmd.Dir = dir
	cmd.Env = local.Environment()
	cmd.Stdout = &p.output
	cmd.Stderr = &p.output
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.pid = cmd.Process.Pid
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // Its output tells more than its exit status.
	}()
	return p, nil
}

// await polls until the process is ready. Starts are timed, so the pauses stay near a hundredth of the time so far.
func (p *process) await(ctx context.Context, ready func() bool) error {
	program := p.cmd.Args[0]
	began := time.Now()
	for !ready() {
		select {
		case <-p.exited:
			return fmt.Errorf("%s has exited: %s", program, p.output.String())
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(5*time.Millisecond + time.Since(began)/100):
		}
		if time.Since(began) > startTimeout {
			return fmt.Errorf("%s has not started in %v", program, startTimeout)
		}
	}
	return nil
}

// stop sends a signal, and waits until the process has exited.
func (p *process) stop(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal)
	<-p.exited
}

// cpuTime returns how much processor time some processes have used together.
func cpuTime(pids []int) (sum time.Duration) {
	for _, pid := range pids {
		// This is how clock_getcpuclockid makes the id of a process's clock.
		const cpuClockSched = 2
		clockID := int32(^pid<<3 | cpuClockSched)
		var used unix.Timespec
		_ = unix.ClockGettime(clockID, &used)
		sum += time.Duration(used.Nano())
	}
	return sum
}

func residentBytes(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	var kibibytes float64
	_, _ = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024
}

// diskBytes returns what the files under a folder take on the disk. Some may go while it looks.
func diskBytes(dir string) (bytes float64) {
	const blockSize = 512 // as stat counts them
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		var stat syscall.Stat_t
		if err := syscall.Lstat(path, &stat); err == nil {
			bytes += float64(stat.Blocks) * blockSize
		}
		return nil
	})
	return bytes
}
