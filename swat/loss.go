package swat

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"
)

// looksPerTimeout is how often in a session's time-out a node that is not registered looks at ZooKeeper afresh.
const looksPerTimeout = 3

// lossWatch finds out whether a node cannot register because ZooKeeper has lost data. It looks through a fresh
// connection, since a server that has lost data at first turns away every client that has seen more than it has.
type lossWatch struct {
	zooKeeper ZooKeeper
	mirror    *mirror    // the node's usual connection
	knowledge *knowledge // is told if ZooKeeper turns out to be from the past

	registered atomic.Bool           // the registration's latest step has succeeded
	lost       atomic.Pointer[error] // set while ZooKeeper is known not to hold the cluster
}

func (w *lossWatch) err() error {
	if err := w.lost.Load(); err != nil {
		return *err
	}
	return nil
}

func (w *lossWatch) watch(ctx context.Context) {
	for {
		sleep(ctx, w.zooKeeper.SessionTimeout/looksPerTimeout)
		if ctx.Err() != nil {
			return
		}
		if w.registered.Load() && w.mirror.conn.State() == zk.StateHasSession {
			w.lost.Store(nil)
			continue
		}
		err := w.lookAfresh(ctx)
		if errors.Is(err, ErrWrongCluster) {
			w.noteLost(err)
		}
	}
}

func (w *lossWatch) noteLost(err error) {
	earlier := w.lost.Swap(&err)
	if earlier == nil {
		w.mirror.log.Error("there can be no failover", zap.Error(err))
	}
}

func (w *lossWatch) lookAfresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, w.zooKeeper.SessionTimeout)
	defer cancel()
	fresh, err := connect(ctx, w.zooKeeper, connectOptions{clusterID: w.mirror.clusterID, dirs: []string{shardsDir}})
	if err != nil {
		return err
	}
	defer fresh.conn.Close()
	defer w.mirror.wake() // the verdict may be outdated by the time that it is given, so the registration checks too
	return within(ctx, func() error {
		known, _ := w.knowledge.get()
		if err := w.knowledge.checkWatermark(&fresh.connection); err != nil {
			return err
		}
		view, err := fresh.refresh()
		if err != nil {
			return err
		}
		err = known.CheckNotAhead(view)
		if err != nil {
			w.knowledge.setBehind(err)
		}
		return err
	})
}
