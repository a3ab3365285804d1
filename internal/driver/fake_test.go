//go:build !rdma

package driver_test

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// script answers a request. For nil the node stays silent.
type script func(req *wire.Request) *wire.Reply

func always(status wire.Status) script {
	return func(*wire.Request) *wire.Reply { return &wire.Reply{Status: status} }
}

func silent(*wire.Request) *wire.Reply { return nil }

// inTurn answers with one status after the other, and then stays with the last.
func inTurn(statuses ...wire.Status) script {
	var turn atomic.Int32
	return func(*wire.Request) *wire.Reply {
		return &wire.Reply{Status: statuses[min(int(turn.Add(1)), len(statuses))-1]}
	}
}

// fakeNode speaks the protocol, and does what a test tells it to.
type fakeNode struct {
	cluster.Node
	listener *verbs.Listener
	thawed   chan struct{}

	mu       sync.Mutex
	view     *cluster.View
	script   script
	refusal  *wire.Refusal // of every hello
	frozen   bool          // hellos get no answer
	requests []wire.Request
	conns    []*verbs.Conn
}

func (n *fakeNode) change(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

func (n *fakeNode) follow(s script) { n.change(func() { n.script = s }) }

// received returns the requests so far, without their keys and values.
func (n *fakeNode) received() (requests []wire.Request) {
	n.change(func() { requests = n.requests })
	return requests
}

func (n *fakeNode) hangUp() {
	n.change(func() {
		for _, conn := range n.conns {
			conn.Close()
		}
	})
}

func (n *fakeNode) refuse(refusal *wire.Refusal) {
	n.change(func() { n.refusal = refusal })
	n.hangUp()
}

func (n *fakeNode) freeze() {
	n.change(func() { n.frozen = true })
	n.follow(silent)
}

func (n *fakeNode) kill() {
	n.listener.Close()
	n.hangUp()
}

func (n *fakeNode) greet(request *verbs.Request) {
	var hello wire.Hello
	_ = json.Unmarshal(request.Hello, &hello)
	n.mu.Lock()
	view, refusal, frozen := n.view, n.refusal, n.frozen
	n.mu.Unlock()
	switch {
	case frozen:
		<-n.thawed
	case refusal != nil:
		request.Answer(wire.JSON(wire.Welcome{Refusal: refusal}))
	case hello.Purpose == wire.ForMap:
		request.Answer(wire.JSON(wire.Welcome{View: view}))
	default:
		conn, err := request.Accept(verbs.NewDomain(), wire.JSON(wire.Welcome{Node: n.Member, Lanes: 1}))
		if err == nil {
			n.change(func() { n.conns = append(n.conns, conn) })
			go n.serve(conn)
		}
	}
}

func (n *fakeNode) serve(conn *verbs.Conn) {
	defer conn.Close()
	rung := make(chan struct{}, 1)
	spec := transport.Spec{Size: wire.RingSize(1), MaxMessage: wire.MaxMessage, Wake: func() { cpu.Wake(rung) }}
	channels, err := transport.Open(context.Background(), conn, spec)
	if err != nil {
		return
	}
	channel := channels[0]
	defer channel.Close()
	for {
		channel.Arm()
		for message, _ := channel.Receive(); message != nil; message, _ = channel.Receive() {
			if reply := n.answer(message); reply != nil {
				channel.Send(reply.Header(new([wire.ReplyHeaderSize]byte)), reply.Value)
			}
		}
		channel.Flush(true)
		select {
		case <-rung:
		case <-conn.Done():
			return
		}
	}
}

func (n *fakeNode) answer(message []byte) *wire.Reply {
	var req wire.Request
	req.Decode(message)
	kept := req
	kept.Key = nil
	kept.Value = nil
	n.mu.Lock()
	n.requests = append(n.requests, kept)
	script := n.script
	n.mu.Unlock()
	reply := script(&req)
	if reply != nil && reply.ID == 0 {
		reply.ID = req.ID
	}
	return reply
}

// fakeCluster has as many shards as nodes. At first each node leads the shard with its own index, and answers OK.
type fakeCluster []*fakeNode

func startFakes(t *testing.T, count int) fakeCluster {
	var nodes fakeCluster
	var primaries []int
	for i := range count {
		listener, err := verbs.Listen(verbs.Address{HostPort: testkit.FreeAddr(t), Provider: verbs.TCP})
		require.NoError(t, err)
		n := &fakeNode{listener: listener, thawed: make(chan struct{}), script: always(wire.OK)}
		n.Member = cluster.Member{Node: fmt.Sprint("node", i)}
		n.Addr = listener.Addr().String()
		listener.Start(n.greet, func(string, error) {})
		t.Cleanup(func() {
			close(n.thawed)
			n.kill()
		})
		nodes = append(nodes, n)
		primaries = append(primaries, i)
	}
	nodes.publish(nodes.view(1, primaries...))
	return nodes
}

const nobody = -1

// view gives each shard the node with that index as its primary, or nobody.
func (f fakeCluster) view(epoch uint32, primaries ...int) *cluster.View {
	keyspace := cluster.Keyspace{ID: 1, Name: cluster.DefaultKeyspace, Shards: len(primaries)}
	keyspace.Lease = cluster.DefaultLease
	view := &cluster.View{Catalog: cluster.Catalog{ClusterID: "fake", Keyspaces: []cluster.Keyspace{keyspace}}}
	for _, n := range f {
		view.Nodes = append(view.Nodes, n.Node)
	}
	for i, primary := range primaries {
		shard := cluster.Shard{ID: cluster.ShardID{Keyspace: keyspace.ID, Index: uint32(i)}, Epoch: epoch}
		shard.First, shard.Last = keyspace.Bounds(i)
		if primary != nobody {
			shard.Primary = f[primary].Node.Node
			shard.InSync = []cluster.Member{f[primary].Member}
		}
		view.Shards = append(view.Shards, shard)
	}
	return view
}

func (f fakeCluster) publish(view *cluster.View) {
	for _, n := range f {
		n.change(func() { n.view = view })
	}
}

func (f fakeCluster) settings() driver.Settings {
	settings := driver.Defaults()
	settings.Transport = "tcp"
	settings.Timeout = testkit.Patience
	return settings
}

// dial returns a client that has a connection to every node, of which the nodes have no requests on record.
func (f fakeCluster) dial(t *testing.T) *driver.Client {
	c, err := driver.Dial(testkit.Context(t), []string{f[0].Addr}, f.settings())
	require.NoError(t, err)
	t.Cleanup(c.Close)
	for i, n := range f {
		_, err := c.Do(testkit.Context(t), get(f.keys(i, 1)[0]))
		require.NoError(t, err)
		n.change(func() { n.requests = nil })
	}
	return c
}

// keys returns so many keys of a shard.
func (f fakeCluster) keys(shard, count int) (keys [][]byte) {
	first, last := (&cluster.Keyspace{Shards: len(f)}).Bounds(shard)
	for i := 0; len(keys) < count; i++ {
		key := fmt.Append(nil, i)
		if place := uint32(layout.HashKey(key) >> 32); place >= first && place <= last {
			keys = append(keys, key)
		}
	}
	return keys
}

func get(key []byte) *wire.Request {
	return new(wire.NewGet(key))
}

func set(key []byte) *wire.Request { return new(wire.NewSet(key, nil)) }
