package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/swat"
)

// eraseSilences is how many times the cluster's silence Destroy waits for an external ZooKeeper.
const eraseSilences = 10

// Down stops everything and keeps the data. SWAT goes first, so that the in-sync sets stay as they are.
func (c *Cluster) Down(ctx context.Context) error {
	unlock, err := c.folder().lock()
	if err != nil {
		return err
	}
	defer unlock()
	t := c.topology()
	for _, group := range []processes{t.swat(), t.nodes(), t.zooKeepers()} {
		if err := group.stop(ctx, syscall.SIGTERM); err != nil {
			return err
		}
	}
	return nil
}

// Destroy stops everything and deletes the data. Other files in the folder stay.
func (c *Cluster) Destroy(ctx context.Context) error {
	unlock, err := c.folder().lock()
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.Kill(ctx); err != nil {
		return err
	}
	if c.External != "" && c.Founded {
		if err := c.eraseFromZooKeeper(ctx); err != nil {
			return err
		}
	}
	// The settings go last, so that an interrupted Destroy can be run again.
	for _, path := range append(c.topology().ownFolders(), c.folder().path(settingsFile)) {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	_ = os.Remove(c.Dir) // it stays if it holds anything else
	return nil
}

// eraseFromZooKeeper deletes a stopped cluster from a ZooKeeper that somebody else runs.
func (c *Cluster) eraseFromZooKeeper(ctx context.Context) error {
	nodes, err := c.Reach()
	if err == nil && nodes.Probe(ctx).View != nil {
		return fmt.Errorf("nodes that were not started from %s answer at its ports: if it is a copy of a running "+
			"cluster's folder, delete it yourself, and leave ZooKeeper alone", c.Dir)
	}
	erasing, cancel := context.WithTimeout(ctx, eraseSilences*c.Silence)
	defer cancel()
	names := c.topology().nodesWithRemoved().names()
	if err := swat.Erase(erasing, c.zooKeeper(), names); err != nil {
		return fmt.Errorf("the processes are stopped and the data is kept, because the cluster is still in ZooKeeper "+
			"(if that is gone for good, delete %s yourself): %w", c.Dir, err)
	}
	return nil
}

// Restart stops and starts the SWAT members and nodes one by one, each once the cluster is healthy.
func (c *Cluster) Restart(ctx context.Context, observer Observer) error {
	unlock, err := c.folder().lock()
	if err != nil {
		return err
	}
	defer unlock()
	if status := c.Status(ctx); !status.Healthy {
		problems := strings.Join(status.Problems, "; ")
		return fmt.Errorf("the cluster is not healthy (%s): run `hydractl cluster up` first", problems)
	}
	s := newStarter(c, observer)
	for _, p := range slices.Concat(c.topology().swat(), c.topology().nodes()) {
		if err := s.restart(ctx, p); err != nil {
			return err
		}
	}
	return nil
}

// SetRemoved records whether a node has been removed from the cluster. Up does not start a removed node.
func (c *Cluster) SetRemoved(ctx context.Context, node string, removed bool) error {
	unlock, err := c.folder().lock()
	if err != nil {
		return err
	}
	defer unlock()
	c.Removed = slices.DeleteFunc(c.Removed, func(name string) bool { return name == node })
	p, notOurs := c.topology().find(node)
	if !removed || notOurs != nil {
		return c.save()
	}
	c.Removed = append(c.Removed, node)
	stopErr := p.stop(ctx, noSignal) // it is stopping by itself
	saveErr := c.save()
	return errors.Join(stopErr, saveErr)
}
