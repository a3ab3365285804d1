package local

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/internal/ops/control"
)

// process is one of a cluster's programs, running or not.
type process struct {
	cluster *Cluster
	name    string
	addrs   []string // that it listens on, the main one first
	enter   []string // see NodeHost
	command func() ([]string, error)
}

func (p *process) logPath() string { return p.cluster.path(logsDir, p.name+".log") }
func (p *process) pidPath() string { return p.cluster.path(runDir, p.name+".pid") }

// inspect returns what tells a process from any other that ever has its pid, or "" if it has ended.
func inspect(pid int) (identity string, frozen bool) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return "", false
	}
	const state, threads, startTime = 0, 17, 19 // counted after the name, which may hold anything
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	// A zombie whose other threads are still exiting holds on to its ports and locks.
	if len(fields) <= startTime || (fields[state] == "Z" && fields[threads] == "1") {
		return "", false
	}
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return fmt.Sprintf("%d %s %s", pid, fields[startTime], boot), fields[state] == "T"
}

// state returns 0 unless the process runs.
func (p *process) state() (pid int, frozen bool) {
	recorded, _ := os.ReadFile(p.pidPath())
	first, _, _ := strings.Cut(string(recorded), " ")
	pid, _ = strconv.Atoi(first)
	if pid > 1 {
		if identity, frozen := inspect(pid); identity == string(recorded) && !p.worksElsewhere(pid) {
			return pid, frozen
		}
	}
	return 0, false
}

// worksElsewhere reports whether a process belongs to the folder that this cluster's is a copy of, pid files and all.
func (p *process) worksElsewhere(pid int) bool {
	var theirs, ours syscall.Stat_t
	if syscall.Stat(fmt.Sprintf("/proc/%d/cwd", pid), &theirs) != nil || syscall.Stat(p.cluster.Dir, &ours) != nil {
		return false
	}
	deleted := theirs.Nlink == 0 // then nothing else could stop it
	return !deleted && (theirs.Dev != ours.Dev || theirs.Ino != ours.Ino)
}

func (p *process) pid() int {
	pid, _ := p.state()
	return pid
}

// start runs the program in a session of its own, so that it outlives this command and its terminal.
func (p *process) start() error {
	args, err := p.command()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(p.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	args = slices.Concat(p.enter, args)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = p.cluster.Dir
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Env = append(Environment(), "LC_ALL=C.UTF-8") // in the C locale, Java cannot open a path with an accent
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start %s: %w", p.name, err)
	}
	identity, _ := inspect(cmd.Process.Pid)
	err = os.WriteFile(p.pidPath(), []byte(identity), 0o600)
	if err != nil {
		_ = cmd.Process.Kill() // nothing could stop it later
	}
	go cmd.Wait() //nolint:errcheck // only to reap it; its log says why it ended
	return err
}

// lastWords returns the end of the process's log.
func (p *process) lastWords() string {
	const lines, most = 3, 2048
	log, _ := os.ReadFile(p.logPath())
	all := strings.Split(strings.TrimSpace(string(log[max(len(log)-most, 0):])), "\n")
	return strings.Join(all[max(len(all)-lines, 0):], "\n")
}

func (p *process) signal(signal syscall.Signal) {
	if pid := p.pid(); pid != 0 {
		_ = syscall.Kill(pid, signal)
	}
}

// stop ends processes with a signal, and waits for that.
func stop(ctx context.Context, signal syscall.Signal, processes []*process) error {
	for _, p := range processes {
		p.signal(signal)
		p.signal(syscall.SIGCONT)
	}
	for _, p := range processes {
		if err := control.Poll(ctx, func() (bool, error) { return p.pid() == 0, nil }); err != nil {
			return fmt.Errorf("%s (pid %d) has not stopped yet: see %s, and run this again: %w", p.name, p.pid(), p.logPath(), err)
		}
	}
	return nil
}

func (c *Cluster) process(name string) (*process, error) {
	all := c.processes()
	if i := slices.IndexFunc(all, func(p *process) bool { return p.name == name }); i >= 0 {
		return all[i], nil
	}
	return nil, fmt.Errorf("the cluster has no process %q", name)
}

// Signal sends a signal to one process, and waits for its end if that is SIGKILL or SIGTERM.
func (c *Cluster) Signal(ctx context.Context, name string, signal syscall.Signal) error {
	p, err := c.process(name)
	switch {
	case err != nil:
		return err
	case p.pid() == 0:
		return fmt.Errorf("%s is not running. The end of %s:\n%s", name, p.logPath(), p.lastWords())
	case signal == syscall.SIGKILL || signal == syscall.SIGTERM:
		return stop(ctx, signal, []*process{p})
	}
	p.signal(signal)
	return nil
}

// Start starts one process unless it runs, and does not wait for it.
func (c *Cluster) Start(name string) error {
	p, err := c.process(name)
	if err != nil || p.pid() != 0 {
		return err
	}
	return p.start()
}

// PID returns 0 unless the process runs.
func (c *Cluster) PID(name string) int {
	if p, err := c.process(name); err == nil {
		return p.pid()
	}
	return 0
}

// Kill ends all processes at once.
func (c *Cluster) Kill(ctx context.Context) error { return stop(ctx, syscall.SIGKILL, c.processes()) }

// Ended reports whether a process is not running, and returns the end of its log.
func (c *Cluster) Ended(name string) (ended bool, lastWords string) {
	p, err := c.process(name)
	if err != nil {
		return true, err.Error()
	}
	return p.pid() == 0, p.lastWords()
}
