package node

import (
	"context"
	"errors"
	"time"

	"github.com/hydradb/hydradb/internal/server/placement"
)

// ErrRemoved is why a node stops that an operator has removed.
var ErrRemoved = errors.New("this node has been removed from the cluster: `hydractl cluster admit` lets it back in")

const leavePause = 10 * time.Millisecond

// Leave has SWAT take off the node what would pause or fail without it, and waits for that. It comes before Close.
func (n *Node) Leave() {
	ctx, cancel := context.WithTimeout(n.ctx, n.config.HandoverTimeout)
	defer cancel()
	n.directory.Leave()
	for began := time.Now(); ctx.Err() == nil; time.Sleep(leavePause) {
		view := n.view.Load()
		if view == nil || len(view.Swat) == 0 || !view.Running(n.self.Member) {
			return
		}
		if view.Node(n.self.Node).Leaving {
			if !placement.Awaits(view, n.self.Node) {
				return
			}
		} else if time.Since(began) > n.config.Silence {
			break // ZooKeeper does not answer
		}
	}
	n.log.Warn("stopping without a handover, so some shards will fail over")
}
