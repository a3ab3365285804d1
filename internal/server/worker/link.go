//go:build ignore

package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/verbs"
)

const (
	logRingSize     = 1 << 20
	controlRingSize = 16 << 10
	maxControl      = 1 << 10
	setUpTimeout    = 10 * time.Second
)

// link is a replication.Link. Each has a connection of its own: on RDMA, a write into a revoked ring
// breaks the whole connection, and fencing one shard must not disturb another.
type link struct {
	conn         *verbs.Conn
	control, log *transport.Channel
	owner        atomic.Pointer[hostedCopy]
	err          error
	release      func() // gives its descriptors and mappings back to the budget, once
}

func (n *Node) newLink() (*link, error) {
	cost := n.linkCost()
	err := budget.Process.Take(budget.Links, cost)
	if err != nil {
		return nil, &wire.Refusal{Code: wire.CodeLimit, Message: fmt.Sprintf("%s cannot replicate: %v", n.self.Node, err)}
	}
	return &link{release: sync.OnceFunc(func() { budget.Process.Give(budget.Links, cost) })}, nil
}

func (l *link) specs(primary bool) []transport.Spec {
	control := transport.Spec{Size: controlRingSize, MaxMessage: maxControl, Wake: l.wake}
	if primary {
		return []transport.Spec{control, {Size: controlRingSize, Wake: l.wake, Track: true}}
	}
	return []transport.Spec{control, {Size: logRingSize, MaxMessage: replication.MaxMessage, Wake: l.wake}}
}

func (l *link) start(conn *verbs.Conn, channels []*transport.Channel) {
	l.conn = conn
	l.control = channels[0]
	l.log = channels[1]
	go func() {
		<-conn.Done()
		l.wake()
	}()
}

func (n *Node) dialLink(id cluster.ShardID, epoch uint32, to cluster.Member) (*link, error) {
	view := n.view.Load()
	if view == nil || !view.Running(to) {
		return nil, errors.New("it is not registered")
	}
	ctx, cancel := context.WithTimeout(n.ctx, max(setUpTimeout, n.config.Silence))
	defer cancel()
	l, err := n.newLink()
	if err != nil {
		return nil, err
	}
	ctx = budget.Prepaid(ctx)
	hello := wire.Hello{
		Purpose: wire.ForReplication, ClusterID: view.Catalog.ClusterID,
		Stream: &wire.Stream{Shard: id, Epoch: epoch, From: n.self.Member, To: to},
	}
	conn, channels, err := n.caller.Connect(ctx, n.peers, view.Node(to.Node).Addr, n.config.Transport, hello,
		func(*wire.Welcome) []transport.Spec { return l.specs(true) })
	if err != nil {
		l.release()
		return nil, err
	}
	l.start(conn, channels)
	n.log.Info("replicating", zap.Stringer("shard", id), zap.Uint32("epoch", epoch), zap.String("to", to.Node),
		zap.Stringer("transport", conn.Provider()))
	return l, nil
}

func (n *Node) acceptLink(request *verbs.Request, view *cluster.View, stream *wire.Stream) error {
	if stream == nil || stream.To != n.self.Member {
		return errors.New("that run of this node is over")
	}
	if shard := view.Config(stream.Shard); shard == nil || shard.Epoch != stream.Epoch || shard.Leader() != stream.From {
		return errors.New("this node does not know you as that shard's primary")
	}
	l, err := n.newLink()
	if err != nil {
		return err
	}
	conn, channels := n.accept(request, n.peers, wire.Welcome{}, l.specs(false))
	if conn == nil {
		l.release()
		return nil
	}
	l.start(conn, channels)
	n.withCopy(stream.Shard, func(now clock.Instant, c *hostedCopy) {
		c.Accept(now, stream.From, stream.Epoch, l.attach(c))
	}, l.Close)
	return nil
}

// attach runs on the copy's worker, like all methods below but wake.
func (l *link) attach(c *hostedCopy) *link {
	l.owner.Store(c)
	c.links = append(c.links, l)
	c.poked.Store(true)
	return l
}

func (l *link) wake() {
	if c := l.owner.Load(); c != nil {
		c.poke()
	}
}

func (l *link) arm() {
	l.control.Arm()
	l.log.Arm()
}

func (l *link) SendControl(message []byte) {
	if l.control.Unsent() == 0 {
		l.control.Send(message)
	}
	l.control.Flush(true)
}

func (l *link) SendLog(header, body []byte) uint64 { return l.log.Send(header, body) }

// Flush leaves the secondary asleep: landing is all that a commit needs, and the next beat wakes it.
func (l *link) Flush() bool    { return l.log.Flush(false) }
func (l *link) Full() bool     { return l.log.Unsent() > 0 }
func (l *link) Landed() uint64 { return l.log.Landed() }

func (l *link) ReceiveControl() []byte { return l.receive(l.control) }
func (l *link) ReceiveLog() []byte     { return l.receive(l.log) }

func (l *link) receive(from *transport.Channel) (message []byte) {
	if l.err == nil {
		message, l.err = from.Receive()
	}
	return message
}

func (l *link) Revoke() {
	l.log.Revoke()
	l.control.Revoke()
}

func (l *link) Close() {
	l.conn.Close()
	l.log.Close()
	l.control.Close()
	l.release()
	if c := l.owner.Load(); c != nil {
		c.links = slices.DeleteFunc(c.links, func(other *link) bool { return other == l })
	}
}

func (l *link) Err() error {
	if l.err != nil {
		return l.err
	}
	return l.conn.Err()
}
