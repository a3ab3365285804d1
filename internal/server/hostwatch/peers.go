//go:build ignore

package node

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/verbs"
)

// A secondary must apply what its primary has committed, so it is the primary that has to refuse or evict for it.
// A node under pressure tells the nodes with which it shares shards, directly: ZooKeeper would be too slow.
const (
	noticeInterval = 500 * time.Millisecond
	// noticeLifetime ends the pressure of a node that has died, or whose last notice was lost.
	noticeLifetime = 6 * noticeInterval
	// maxNotices bounds the descriptors of those that are under way.
	maxNotices = 8
)

// peerPressure is what other nodes have told this one.
type peerPressure struct {
	changed chan struct{} // signalled when our own pressure has

	mu     sync.Mutex
	byNode map[string]heardPressure
}

type heardPressure struct {
	wire.Pressure
	until time.Time
}

// hear takes a notice, and reports whether that is news.
func (p *peerPressure) hear(node string, pressure wire.Pressure) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	previous := p.byNode[node].Pressure
	if !pressure.StopCaches {
		delete(p.byNode, node)
		return previous.StopCaches
	}
	if p.byNode == nil {
		p.byNode = map[string]heardPressure{}
	}
	pressure.Cause = fmt.Sprintf("on %s, which has a copy, %.500s", node, pressure.Cause)
	p.byNode[node] = heardPressure{Pressure: pressure, until: time.Now().Add(noticeLifetime)}
	return pressure != previous
}

// any forgets what is outdated, and reports whether something is left.
func (p *peerPressure) any() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.byNode, func(_ string, heard heardPressure) bool { return time.Now().After(heard.until) })
	return len(p.byNode) > 0
}

// of returns the pressure on a shard's copies that are in sync. One that is catching up is held up instead, so that
// a node which is too small for a shard does not stop that shard's writes.
func (p *peerPressure) of(shard *cluster.Shard) (pressure wire.Pressure) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, member := range shard.InSync {
		pressure = pressure.And(p.byNode[member.Node].Pressure)
	}
	return pressure
}

func (h *hostWatch) hearPeer(view *cluster.View, hello []byte) error {
	var notice wire.PressureNotice
	err := json.Unmarshal(hello, &notice)
	if err != nil {
		return fmt.Errorf("malformed hello: %w", err)
	}
	if !view.Running(notice.From) {
		return fmt.Errorf("this node does not know that run of %.70q", notice.From.Node)
	}
	if h.peers.hear(notice.From.Node, notice.Pressure) {
		cpu.Wake(h.due)
	}
	return nil
}

// tellPeers repeats the node's pressure while there is any, and tells of its end once.
func (h *hostWatch) tellPeers() {
	n := h.node
	var notices sync.WaitGroup
	defer notices.Wait()
	var underWay sync.Map // by address: a node that is frozen must not hold up the notices to the others
	slots := make(chan struct{}, maxNotices)
	var repeat <-chan time.Time
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-h.peers.changed:
		case <-repeat:
		}
		if !h.state().pressure.StopCaches && repeat == nil {
			continue
		}
		repeat = nil
		if h.state().pressure.StopCaches {
			repeat = time.After(noticeInterval)
		}
		view := n.view.Load()
		for _, addr := range sharers(view, n.self.Node) {
			if _, busy := underWay.LoadOrStore(addr, true); busy {
				continue
			}
			notices.Go(func() {
				slots <- struct{}{}
				h.tell(addr, view.Catalog.ClusterID)
				<-slots
				underWay.Delete(addr)
			})
		}
	}
}

// tell sends the latest pressure, and again if that has changed meanwhile. The next round makes up for a failure.
func (h *hostWatch) tell(addr, clusterID string) {
	n := h.node
	ctx, cancel := context.WithTimeout(n.ctx, noticeLifetime/2)
	defer cancel()
	for ctx.Err() == nil {
		notice := wire.PressureNotice{
			Hello:    wire.Hello{Purpose: wire.ForPressure, Token: n.caller.Token, ClusterID: clusterID},
			From:     n.self.Member,
			Pressure: h.state().pressure,
		}
		_, err := verbs.Ask(ctx, verbs.Address{HostPort: addr, TLS: n.caller.TLS}, wire.JSON(notice))
		if err != nil || h.state().pressure == notice.Pressure {
			return
		}
	}
}

// sharers returns the addresses of the other nodes that have a copy of one of a node's shards. Any may come to lead.
func sharers(view *cluster.View, self string) (addrs []string) {
	if view == nil {
		return nil
	}
	names := map[string]bool{}
	for _, shard := range view.Configs() {
		if slices.Contains(shard.Copies, self) {
			for _, name := range shard.Copies {
				names[name] = true
			}
		}
	}
	for _, node := range view.Nodes {
		if node.Node != self && names[node.Node] {
			addrs = append(addrs, node.Addr)
		}
	}
	return addrs
}
