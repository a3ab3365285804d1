package driver

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

// connection is the client's one connection to a node, which all shards on that node share.
type connection struct {
	*verbs.Conn
	// node is the incarnation that has answered the handshake.
	node cluster.Member
	// keyspace is the id of the keyspace that the handshake named.
	keyspace uint32
	// lanes has a lane for each of the node's workers.
	lanes []*lane
	// pool has the slots for the client's own questions to the node. See [messenger.askOnce].
	pool *slotPool

	// readsOneSidedly says whether the provider, the node and the settings all allow one-sided reads.
	readsOneSidedly bool
	// writerID names the connection in the locks of direct SET. It is 0 if the connection takes none.
	writerID uint32

	// quorumQuestions counts the questions of quorum reads that are under way.
	quorumQuestions atomic.Int32
	// closeReason is what the node has said on ending the connection, if anything.
	closeReason atomic.Pointer[string]
}

func (c *connection) writesDirectly() bool { return c.writerID != 0 }

// makeLanes gives the connection a lane for each worker, and returns the specs of their channels.
func (c *connection) makeLanes(count int, calls *callTable) []transport.Spec {
	c.lanes = make([]*lane, count)
	specs := make([]transport.Spec, count)
	for i := range count {
		l := &lane{conn: c, calls: calls}
		c.lanes[i] = l
		specs[i] = transport.Spec{Size: wire.RingSize(count), MaxMessage: wire.MaxReply, Wake: l.wake}
	}
	return specs
}

// failure explains why the connection has ended.
func (c *connection) failure() error {
	if reason := c.closeReason.Load(); reason != nil {
		return fmt.Errorf("%s ended the connection: %s", c.node.Node, *reason)
	}
	return fmt.Errorf("%s: %w", c.node.Node, c.Err())
}

// freeWhenDone waits until the connection breaks or ctx ends, and then frees it.
func (c *connection) freeWhenDone(ctx context.Context) {
	select {
	case <-c.Done():
	case <-ctx.Done():
	}
	c.Close()
	for _, l := range c.lanes {
		l.wake() // to deliver the last replies
		l.channel.Close()
	}
}
