package local

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/control"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/swat"
)

// Observer hears how starting goes.
type Observer interface {
	Progress(what string)
	Warn(what string)
}

// Silent is an observer that says nothing.
type Silent struct{}

// Progress implements [Observer].
func (Silent) Progress(string) {}

// Warn implements [Observer].
func (Silent) Warn(string) {}

// Up starts whatever is not running of the cluster in dir, or of a new one, and returns once it is healthy.
// It calls change on the cluster's settings, or on the defaults.
func Up(ctx context.Context, dir string, change func(*Settings), observer Observer) (*Cluster, *control.Status, error) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("create the cluster's folder: choose another with --dir: %w", err)
	}
	unlock, err := lock(dir)
	if err != nil {
		return nil, nil, err
	}
	defer unlock()
	c, err := prepare(ctx, dir, change)
	if err != nil {
		return nil, nil, err
	}
	status, err := c.newStarter(observer).run(ctx)
	if err != nil && !c.Founded { // leave nothing running of a cluster that never was
		stopping, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		err = errors.Join(err, c.Kill(stopping))
	}
	return c, status, err
}

// prepare settles the settings, and finds all that would keep the cluster from starting before it saves them.
func prepare(ctx context.Context, dir string, change func(*Settings)) (*Cluster, error) {
	old, err := Open(dir)
	c := &Cluster{Dir: dir, Settings: Defaults()}
	if err == nil {
		c.Settings = old.Settings
	} else if !errors.Is(err, ErrNoCluster) {
		return nil, err
	}
	change(&c.Settings)
	if err := c.check(); err != nil {
		return nil, err
	}
	if old == nil {
		err = c.checkVacant()
	} else if running := slices.ContainsFunc(old.processes(), func(p *process) bool { return p.pid() != 0 }); old.Founded || running {
		err = old.checkChange(&c.Settings, running)
	}
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(c.zooKeepers(), func(p *process) bool { return p.pid() == 0 }) {
		_, noJava := findJava()
		if _, noZooKeeper := findZooKeeper(); noJava != nil || noZooKeeper != nil {
			return nil, errors.Join(noJava, noZooKeeper)
		}
	}
	for _, p := range c.processes() {
		if p.pid() == 0 && p.enter == nil {
			if err := p.checkPorts(ctx); err != nil {
				return nil, err
			}
		}
	}
	if err := errors.Join(c.save(), c.makeTokens()); err != nil {
		return nil, err
	}
	_, err = c.Reach()
	return c, errors.Join(err, os.MkdirAll(c.path(logsDir), 0o700), os.MkdirAll(c.path(runDir), 0o700))
}

// folders are those that Destroy deletes.
func (c *Cluster) folders() []string {
	folders := []string{c.path(logsDir), c.path(runDir), c.path(tokensDir)}
	for _, p := range slices.Concat(c.zooKeepers(), c.nodes()) {
		folders = append(folders, c.path(p.name))
	}
	return folders
}

func (c *Cluster) checkVacant() error {
	for _, folder := range c.folders() {
		if _, err := os.Lstat(folder); err == nil {
			return fmt.Errorf("%s exists and belongs to no cluster: move it away, or choose another --dir", folder)
		}
	}
	return nil
}

// starter is one run of Up.
type starter struct {
	*Cluster
	observer Observer
	needed   []*process
	started  map[string]bool
	fatal    error // that waiting cannot mend
}

func (c *Cluster) newStarter(observer Observer) *starter {
	return &starter{Cluster: c, observer: observer, started: map[string]bool{}}
}

func (s *starter) run(ctx context.Context) (status *control.Status, err error) {
	if err := s.startZooKeeper(ctx); err != nil {
		return nil, err
	}
	// SWAT comes last, so that it does not work around nodes that are only still loading.
	if err := s.stage(ctx, "starting the nodes", s.nodes(), func() (waitingFor []string) {
		survey := s.survey(ctx)
		if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](survey.Err); ok {
			s.fatal = fmt.Errorf("the certificate must be valid for 127.0.0.1, and signed by --tls-ca: %w", untrusted)
		}
		return slices.DeleteFunc(s.Addrs(), func(addr string) bool {
			answer := survey.Answers[addr]
			return answer != nil && survey.All(func(view *cluster.View) bool { return view.Running(answer.Node) })
		})
	}); err != nil {
		return nil, err
	}
	healthy := func() []string {
		status = s.Status(ctx)
		return status.Problems
	}
	if err := s.stage(ctx, "waiting for every copy to be in sync", s.swat(), healthy); err != nil || s.Founded {
		return status, err
	}
	if err := s.found(ctx); err != nil {
		return nil, err
	}
	return status, s.stage(ctx, "waiting for the keyspaces", nil, healthy)
}

func (s *starter) startZooKeeper(ctx context.Context) error {
	return s.stage(ctx, "starting ZooKeeper", s.zooKeepers(), func() (waitingFor []string) {
		return slices.DeleteFunc(mainAddrs(s.zooKeepers()), func(addr string) bool { return ZooKeeperMode(ctx, addr) != "" })
	})
}

// UpZooKeeper is Up for the cluster's ZooKeeper alone.
func UpZooKeeper(ctx context.Context, dir string, change func(*Settings)) (*Cluster, error) {
	c, err := prepare(ctx, dir, change)
	if err != nil {
		return nil, err
	}
	return c, c.newStarter(Silent{}).startZooKeeper(ctx)
}

// stage keeps more processes running, and waits until nothing is awaited.
func (s *starter) stage(ctx context.Context, what string, more []*process, awaited func() []string) error {
	s.needed = append(s.needed, more...)
	s.observer.Progress(what)
	var last []string
	err := control.Poll(ctx, func() (bool, error) {
		if err := s.keepRunning(); err != nil {
			return false, err
		}
		if now := awaited(); ctx.Err() == nil {
			last = now
			return len(now) == 0, s.fatal
		}
		return false, nil
	})
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave up %s (%s): see the logs in %s, or allow more with --timeout: %w",
			what, strings.Join(last, "; "), s.path(logsDir), err)
	}
	return err
}

// keepRunning starts each process once. It looks at every turn, since one that was killed a moment ago
// may still have seemed alive at the first.
func (s *starter) keepRunning() error {
	for _, p := range s.needed {
		switch pid, frozen := p.state(); {
		case frozen:
			return fmt.Errorf("%s is frozen: thaw it with `kill -CONT %d`, or kill it, and run this again", p.name, pid)
		case pid != 0:
		case s.started[p.name]:
			return fmt.Errorf("%s has exited. The end of %s:\n%s", p.name, p.logPath(), p.lastWords())
		default:
			s.started[p.name] = true
			if err := p.start(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *starter) found(ctx context.Context) error {
	s.observer.Progress("creating the keyspaces")
	for _, keyspace := range control.InitialKeyspaces(s.Durability, s.Memory, s.Lease) {
		created, err := s.reach(s.Addrs()).Create(ctx, keyspace)
		switch {
		case wire.Refused(err, wire.CodeExists):
		case err != nil:
			return err
		case created.Mode == cluster.Store && created.Copies < cluster.DefaultCopies:
			s.observer.Warn(fmt.Sprintf("with fewer than %d nodes, %q has copies %d and min-copies %d: it takes no writes while a node is down",
				cluster.DefaultCopies, created.Name, created.Copies, created.MinCopies))
		}
	}
	s.Founded = true
	return s.save()
}

// Down stops everything and keeps the data. SWAT goes first, so that the in-sync sets stay as they are.
func (c *Cluster) Down(ctx context.Context) error {
	unlock, err := lock(c.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	for _, group := range [][]*process{c.swat(), c.nodes(), c.zooKeepers()} {
		if err := stop(ctx, syscall.SIGTERM, group); err != nil {
			return err
		}
	}
	return nil
}

// Destroy stops everything and deletes the data. Other files in the folder stay.
func (c *Cluster) Destroy(ctx context.Context) error {
	unlock, err := lock(c.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.Kill(ctx); err != nil {
		return err
	}
	if c.External != "" && c.Founded {
		var names []string
		for _, p := range c.nodes() {
			names = append(names, p.name)
		}
		erasing, cancel := context.WithTimeout(ctx, 10*c.Silence)
		defer cancel()
		if err := swat.Erase(erasing, c.zooKeeper(), names); err != nil {
			return fmt.Errorf("the processes are stopped and the data is kept, because the cluster is still in ZooKeeper "+
				"(if that is gone for good, delete %s yourself): %w", c.Dir, err)
		}
	}
	for _, path := range append(c.folders(), c.path(settingsFile)) {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	_ = os.Remove(c.Dir) // unless it holds something else
	return nil
}
