package node

import (
	"context"
	"errors"
	"time"

	"github.com/hydradb/hydradb/internal/server/placement"
)

// leavePause is the time between two looks at the view, while a node waits for its handovers.
const leavePause = 10 * time.Millisecond

// Wait returns nil when ctx ends, or the reason why the node cannot go on.
func (n *Node) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-n.ctx.Done():
		return context.Cause(n.ctx)
	}
}

// Leave has SWAT take off the node what would pause or fail without it, and waits for that. It comes before Close.
func (n *Node) Leave() {
	ctx, cancel := context.WithTimeout(n.ctx, n.config.HandoverTimeout)
	defer cancel()
	n.directory.Leave()

	began := time.Now()
	for ctx.Err() == nil {
		view := n.view.Load()
		if view == nil || len(view.Swat) == 0 || !view.Running(n.self.Member) {
			return // there is nobody to hand anything over, or nothing to hand over
		}
		leaving := view.Node(n.self.Node).Leaving
		if leaving && !placement.Awaits(view, n.self.Node) {
			return
		}
		if !leaving && time.Since(began) > n.config.Silence {
			break // ZooKeeper does not answer
		}
		time.Sleep(leavePause)
	}
	n.log.Warn("stopping without a handover, so some shards will fail over")
}

// Close stops the node, after it has stored all that it holds of persistent keyspaces.
func (n *Node) Close() error { return n.closeOnce() }

func (n *Node) stopUnlessHung() error {
	if n.folder == nil {
		return n.stop()
	}
	return n.folder.Health().StopUnlessHung(n.stop)
}

// stop takes down the parts that the start has come to.
func (n *Node) stop() (err error) {
	// From here on no new connection comes, and no view.
	n.cancel(nil)
	n.ports.close()
	if n.directory != nil {
		n.directory.Close()
	}

	// The clients stay connected while the copies stop, so that they get the replies that are still due.
	if n.workers != nil {
		err = n.workers.StopCopies()
	}
	n.connections.CloseClients()

	// The tasks post to the workers to the last, and write to the folder.
	n.tasks.Wait()
	if n.workers != nil {
		n.workers.Close()
	}
	if n.ports.withdrawAlias != nil {
		n.ports.withdrawAlias()
	}
	if n.folder != nil {
		closeErr := n.folder.Close()
		err = errors.Join(err, closeErr)
	}
	return err
}
