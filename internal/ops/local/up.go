package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/hydradb/hydradb/internal/server/health"
)

// cleanUpTimeout bounds the wait for the processes of a new cluster that has failed to start.
const cleanUpTimeout = time.Minute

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
// It calls change on the cluster's settings, or for a new cluster on the defaults.
func Up(ctx context.Context, dir string, change func(*Settings), observer Observer) (*Cluster, *health.Status, error) {
	f, err := createFolder(dir)
	if err != nil {
		return nil, nil, fmt.Errorf("create the cluster's folder: choose another with --dir: %w", err)
	}
	unlock, err := f.lock()
	if err != nil {
		return nil, nil, err
	}
	defer unlock()

	released := f.maybeReleaseBallast()
	if released {
		observer.Warn("the disk of " + string(f) + " is full, " +
			"so the cluster starts on the last room that it had kept: delete keys or make room there")
	}
	c, err := prepare(ctx, string(f), change)
	if err != nil {
		return nil, nil, err
	}
	f.maybeCreateBallast()

	status, err := newStarter(c, observer).startAll(ctx)
	if err != nil && !c.Founded { // leave nothing running of a cluster that never was
		stopping, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
		defer cancel()
		err = errors.Join(err, c.Kill(stopping))
	}
	return c, status, err
}

// UpZooKeeper is Up for the cluster's ZooKeeper alone.
func UpZooKeeper(ctx context.Context, dir string, change func(*Settings)) (*Cluster, error) {
	c, err := prepare(ctx, dir, change)
	if err != nil {
		return nil, err
	}
	return c, c.StartZooKeeper(ctx)
}

// StartZooKeeper starts the cluster's ZooKeeper, and nothing else.
func (c *Cluster) StartZooKeeper(ctx context.Context) error {
	return newStarter(c, Silent{}).startZooKeeper(ctx)
}

// prepare works out a cluster's settings, and fills its folder. It first looks for all that would keep the cluster from
// starting, so that settings which cannot work are never saved.
func prepare(ctx context.Context, dir string, change func(*Settings)) (*Cluster, error) {
	old, err := Open(dir)
	if err != nil && !errors.Is(err, ErrNoCluster) {
		return nil, err
	}
	c := &Cluster{Dir: dir, Settings: Defaults()}
	if old != nil {
		c.Settings = old.Settings
	}
	change(&c.Settings)

	if err := c.check(); err != nil {
		return nil, err
	}
	if err := checkReplacement(old, c); err != nil {
		return nil, err
	}
	if !c.topology().zooKeepers().allRunning() {
		if err := CheckZooKeeper(); err != nil {
			return nil, err
		}
	}
	if err := c.CheckPorts(ctx); err != nil {
		return nil, err
	}
	return c, fillFolder(c)
}

// checkReplacement returns an error unless a cluster can take the place of what is in its folder: an old one, or nil.
func checkReplacement(old, next *Cluster) error {
	if old == nil {
		return checkVacant(next.topology().ownFolders())
	}
	running := old.topology().all().anyRunning()
	if !old.Founded && !running {
		return nil // the old cluster never came up, so nothing depends on its settings
	}
	return old.checkChange(&next.Settings, running)
}

func checkVacant(paths []string) error {
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists and belongs to no cluster: move it away, or choose another --dir", path)
		}
	}
	return nil
}

// fillFolder stores a cluster's settings and tokens, checks that its credentials can be read, and makes its folders.
func fillFolder(c *Cluster) error {
	saveErr := c.save()
	tokensErr := c.credentials().makeTokens()
	if err := errors.Join(saveErr, tokensErr); err != nil {
		return err
	}
	_, credentialsErr := c.credentials().administrator()
	logsErr := c.folder().mkdir(logsDir)
	runErr := c.folder().mkdir(runDir)
	return errors.Join(credentialsErr, logsErr, runErr)
}
