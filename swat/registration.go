package swat

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// behindPause is the time between two looks at a ZooKeeper that is from the past. Each look reads everything again.
const behindPause = time.Second

// Directory is a node's view of its cluster, and its way to SWAT.
type Directory interface {
	ClusterID() string
	// Join registers the node. From then on onView gets the views, in order, and must not block for long;
	// onFatal is called if the node has to stop.
	Join(ctx context.Context, self cluster.Node, onView func(*cluster.View), onFatal func(error)) error
	// Report replaces the node's reports. It does not wait.
	Report(cluster.Reports)
	// Leave marks the node as about to stop. It does not wait.
	Leave()
	// Edit changes the catalog, atomically. It may call edit more than once.
	Edit(ctx context.Context, edit func(*cluster.Catalog) error) error
	// Renew succeeds only if the shards still had these versions at some time during the call.
	Renew(ctx context.Context, shards []cluster.Shard) error
	// Err returns what keeps the directory from working and takes an operator to mend, if anything.
	Err() error
	// Close unregisters the node.
	Close()
}

// Registration is the [Directory] of a node that has a data folder. [Dial] returns one.
type Registration interface {
	Directory
	// Recall tells it, before Join, what the node's folder knows. It fails if ZooKeeper is behind that, and else
	// returns the published count of the folder's watermark. If ZooKeeper falls behind later, onBehind gets the error,
	// and then nil once it no longer is.
	Recall(ctx context.Context, folder cluster.Manifest, onBehind func(error)) (published uint64, err error)
	// Publish raises the published count of the node's watermark.
	Publish(ctx context.Context, watermark cluster.Watermark) error
}

// registration is the [Registration] of a node in a cluster. It outlives ZooKeeper's sessions, and registers
// again in each.
type registration struct {
	*mirror
	presence presence  // the node's own znodes
	guard    pastGuard // every view passes through it
	loss     lossWatch

	stop  context.CancelFunc // ends the tasks
	tasks sync.WaitGroup
}

// Dial reaches the cluster with that id. If the id is empty it takes whichever cluster is there, or creates one.
// The result is a [Registration].
func Dial(ctx context.Context, z ZooKeeper, clusterID string) (Directory, error) {
	m, err := connect(ctx, z, connectOptions{
		clusterID: clusterID,
		mayCreate: true,
		dirs:      []string{nodesDir, shardsDir, swatDir},
	})
	if err != nil {
		return nil, err
	}
	r := &registration{
		mirror:   m,
		presence: presence{mirror: m},
		guard:    pastGuard{mirror: m},
		stop:     func() {},
	}
	r.loss = lossWatch{zooKeeper: z, mirror: m, knowledge: &r.guard.knowledge}
	return r, nil
}

func (r *registration) ClusterID() string { return r.clusterID }

func (r *registration) Recall(ctx context.Context, folder cluster.Manifest, onBehind func(error)) (uint64, error) {
	r.guard.knowledge.update(func(known *cluster.Manifest) { *known = folder })
	published, err := retryWhileUnreachable(ctx, r.hosts, func() (publishedCount, error) {
		if err := r.guard.refresh(); err != nil {
			return publishedCount{}, err
		}
		return r.readWatermark(folder.Disk)
	})
	if err != nil {
		return 0, err
	}
	r.guard.knowledge.notify(onBehind)
	return published.count, nil
}

func (r *registration) Join(
	ctx context.Context,
	self cluster.Node,
	onView func(*cluster.View),
	onFatal func(error),
) error {
	r.presence.begin(self)
	r.guard.knowledge.update(func(known *cluster.Manifest) {
		known.Node = self.Node
		known.Disk = self.Disk
	})
	if err := r.registerAtStart(ctx); err != nil {
		return err
	}
	running, stop := context.WithCancel(context.Background())
	r.stop = stop
	r.tasks.Go(func() { r.loss.watch(running) })
	r.tasks.Go(func() { r.loop(running, onView, onFatal) })
	return nil
}

// registerAtStart waits for the session of an earlier run to end, if it cannot prove that run to be over.
func (r *registration) registerAtStart(ctx context.Context) error {
	register := withoutResult(func() error {
		if err := r.guard.refresh(); err != nil {
			return err
		}
		return r.presence.register(true)
	})
	var nameTaken error
	for {
		_, err := retryWhileUnreachable(ctx, r.hosts, register)
		if nameTaken != nil && ctx.Err() != nil {
			return nameTaken
		}
		if !errors.Is(err, errPerhapsRunning) {
			return err
		}
		if nameTaken == nil {
			r.log.Warn("this node's name is still registered: waiting for that session to end")
		}
		nameTaken = err
		sleep(ctx, retryPause)
	}
}

// loop takes a step whenever ZooKeeper or the node has news.
func (r *registration) loop(ctx context.Context, onView func(*cluster.View), onFatal func(error)) {
	trouble := r.newTroubleLog()
	for ctx.Err() == nil {
		err := r.step(onView)
		r.loss.registered.Store(err == nil)
		if errors.Is(err, errNameTaken) {
			onFatal(err)
			return
		}
		if ctx.Err() == nil {
			trouble.note(err)
		}
		switch {
		case errors.Is(err, cluster.ErrZooKeeperBehind):
			sleep(ctx, behindPause)
		case err != nil:
			sleep(ctx, retryPause)
		default:
			select {
			case <-ctx.Done():
			case <-r.changed:
			}
		}
	}
}

// step gives the node what is new in ZooKeeper, and ZooKeeper what is new in the node.
func (r *registration) step(onView func(*cluster.View)) error {
	if err := r.guard.refresh(); err != nil {
		return err
	}
	view := r.guard.takeView()
	if view != nil {
		onView(view)
	}
	return r.presence.publish()
}

func (r *registration) Report(reports cluster.Reports) {
	r.presence.reports.Store(&reports)
	r.wake()
}

func (r *registration) Leave() {
	r.presence.leaving.Store(true)
	r.wake()
}

func (r *registration) Edit(ctx context.Context, edit func(*cluster.Catalog) error) error {
	err := within(ctx, func() error {
		return retryOnConflict(func() error { return r.tryEdit(edit) })
	})
	if unreachable(err) {
		return fmt.Errorf("no answer from ZooKeeper at %s; once it is back, see whether the change was made: %w",
			r.hosts, err)
	}
	return err
}

// tryEdit edits the catalog once, unless ZooKeeper is from the past or holds another cluster by now.
func (r *registration) tryEdit(edit func(*cluster.Catalog) error) error {
	if _, behind := r.guard.knowledge.get(); behind != nil {
		return behind
	}
	return r.updateCatalog(func(catalog *cluster.Catalog) error {
		if catalog.ClusterID != r.clusterID {
			return r.wrongClusterError(r.clusterID)
		}
		return edit(catalog)
	})
}

// Renew writes, since only a write proves anything: an isolated server goes on answering reads.
func (r *registration) Renew(ctx context.Context, shards []cluster.Shard) error {
	ops := []any{&zk.SetDataRequest{Path: r.path(tenureNode), Version: anyVersion}}
	for _, shard := range shards {
		ops = append(ops, &zk.CheckVersionRequest{Path: r.shardPath(shard.ID), Version: shard.Version})
	}
	return within(ctx, func() error { return r.multi(ops...) })
}

func (r *registration) Publish(ctx context.Context, watermark cluster.Watermark) error {
	return within(ctx, func() error { return r.guard.publish(watermark) })
}

func (r *registration) Err() error {
	if _, behind := r.guard.knowledge.get(); behind != nil {
		return nil // the node has been told that, and it explains the rest
	}
	return r.loss.err()
}

// Close ends the session, which unregisters the node.
func (r *registration) Close() {
	r.stop()
	r.conn.Close()
	r.tasks.Wait()
}
