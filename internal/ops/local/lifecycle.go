package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/internal/server/health"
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
func Up(ctx context.Context, dir string, change func(*Settings), observer Observer) (*Cluster, *health.Status, error) {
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
	(&Cluster{Dir: dir}).releaseBallastIfFull(observer)
	c, err := prepare(ctx, dir, change)
	if err != nil {
		return nil, nil, err
	}
	c.keepBallast()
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
		if err := CheckZooKeeper(); err != nil {
			return nil, err
		}
	}
	if err := c.CheckPorts(ctx); err != nil {
		return nil, err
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
	for _, p := range slices.Concat(c.zooKeepers(), c.allNodes()) {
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
		if c.answersAtItsPorts(ctx) {
			return fmt.Errorf("nodes that were not started from %s answer at its ports: if it is a copy of a running "+
				"cluster's folder, delete it yourself, and leave ZooKeeper alone", c.Dir)
		}
		var names []string
		for _, p := range c.allNodes() {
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

// Restart stops and starts the SWAT members and nodes one by one, each once the cluster is healthy.
func (c *Cluster) Restart(ctx context.Context, observer Observer) error {
	unlock, err := lock(c.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	if status := c.Status(ctx); !status.Healthy {
		return fmt.Errorf("the cluster is not healthy (%s): run `hydractl cluster up` first", strings.Join(status.Problems, "; "))
	}
	s := c.newStarter(observer)
	for _, p := range slices.Concat(c.swat(), c.nodes()) {
		observer.Progress("stopping " + p.name)
		if err := stop(ctx, syscall.SIGTERM, []*process{p}); err != nil {
			return err
		}
		if err := s.stage(ctx, "starting "+p.name, []*process{p}, func() []string { return c.Status(ctx).Problems }); err != nil {
			return err
		}
	}
	return nil
}

// SetRemoved records whether the cluster has removed a node, which Up then leaves alone.
func (c *Cluster) SetRemoved(ctx context.Context, node string, removed bool) error {
	unlock, err := lock(c.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	c.Removed = slices.DeleteFunc(c.Removed, func(name string) bool { return name == node })
	if p, notOurs := c.process(node); removed && notOurs == nil {
		c.Removed, err = append(c.Removed, node), stop(ctx, 0, []*process{p}) // it is stopping by itself
	}
	return errors.Join(err, c.save())
}

// answersAtItsPorts reports whether a node that takes the cluster's credentials is at one of its addresses.
func (c *Cluster) answersAtItsPorts(ctx context.Context) bool {
	nodes, err := c.Reach()
	return err == nil && nodes.Probe(ctx).View != nil
}
