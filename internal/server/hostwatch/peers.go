package hostwatch

import (
	"encoding/json"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// HearPeer takes the hello that another node's [Notifier] has sent.
func (w *Watch) HearPeer(view *cluster.View, hello []byte) error {
	var notice wire.PressureNotice
	if err := json.Unmarshal(hello, &notice); err != nil {
		return fmt.Errorf("malformed hello: %w", err)
	}
	if !view.Running(notice.From) {
		return fmt.Errorf("this node does not know that run of %.70q", notice.From.Node)
	}
	changed := w.peers.set(notice.From.Node, notice.Pressure)
	if changed {
		cpu.Wake(w.due)
	}
	return nil
}

// PeerPressure returns the pressure on the other nodes that have a shard's copies in sync. A copy that is catching up
// does not count. It is held up instead, so that a node which is too small for a shard cannot stop that shard's writes.
func (w *Watch) PeerPressure(shard *cluster.Shard) wire.Pressure { return w.peers.of(shard.InSync) }

// peerPressure is what other nodes have told this one. Handshakes write it, and workers read it.
type peerPressure struct {
	mu sync.Mutex
	// byNode has only the nodes that are under pressure.
	byNode map[string]heardPressure
}

type heardPressure struct {
	wire.Pressure
	// until is when it ends, unless the node repeats it.
	until time.Time
}

func (p *peerPressure) set(node string, pressure wire.Pressure) (changed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	previous := p.byNode[node].Pressure
	if !pressure.StopCaches { // the mildest measure, so there is no pressure at all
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

func (p *peerPressure) forgetOutdated() {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.byNode, func(_ string, heard heardPressure) bool { return time.Now().After(heard.until) })
}

func (p *peerPressure) any() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.byNode) > 0
}

func (p *peerPressure) of(members []cluster.Member) (pressure wire.Pressure) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, member := range members {
		pressure = pressure.And(p.byNode[member.Node].Pressure)
	}
	return pressure
}
