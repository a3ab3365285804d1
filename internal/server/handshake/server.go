//go:build ignore

package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/verbs"
)

// handle answers a handshake, or accepts its connection.
func (n *Node) handle(request *verbs.Request) {
	answer, err := n.dispatch(request)
	switch {
	case err != nil:
		refusal, ok := errors.AsType[*wire.Refusal](err)
		if !ok {
			refusal = &wire.Refusal{Message: err.Error()}
		}
		request.Answer(wire.JSON(wire.Welcome{Refusal: refusal}))
	case answer != nil:
		request.Answer(answer)
	}
}

func (n *Node) describe() *wire.Welcome {
	welcome := &wire.Welcome{Node: n.self.Member, Work: wire.Work(verbs.WorkDone()), Connections: map[string]uint64{}}
	for provider := range n.connections {
		if count := n.connections[provider].Load(); count > 0 {
			welcome.Connections[verbs.Provider(provider).String()] = count
		}
	}
	welcome.Problem = n.problem()
	welcome.Clock = n.clocks.report()
	welcome.Host = n.host.report()
	return welcome
}

// withoutKeyspace are the purposes whose hello names none.
var withoutKeyspace = []wire.Purpose{
	wire.ForStatus, wire.ForStats, wire.ForPlacement, wire.ForReplication, wire.ForPressure,
}

func (n *Node) dispatch(request *verbs.Request) (answer []byte, err error) {
	var hello wire.Hello
	view := n.view.Load()
	switch err := json.Unmarshal(request.Hello, &hello); {
	case err != nil:
		return nil, fmt.Errorf("malformed hello: %w", err)
	case view == nil:
		return nil, &wire.Refusal{Code: wire.CodeStarting, Message: n.startup.String() + ": try again shortly"}
	case n.past.refuses(hello.Purpose):
		return nil, n.past.refusal()
	case hello.ClusterID != "" && hello.ClusterID != view.Catalog.ClusterID:
		return nil, &wire.Refusal{
			Code:    wire.CodeOtherCluster,
			Message: n.self.Addr + " belongs to another cluster: check the address",
		}
	case hello.Keyspace == nil && !slices.Contains(withoutKeyspace, hello.Purpose):
		return nil, errors.New("malformed hello: it names no keyspace")
	}
	pass := access.DigestOf(hello.Token)
	if err := n.authorize(view, &hello, pass); err != nil {
		return nil, err
	}
	request.AnyUser = !n.guard.Open()
	switch hello.Purpose {
	case wire.ForStatus:
		welcome := n.describe()
		welcome.View = new(*view)
		welcome.View.Catalog = view.Catalog.Public()
		return wire.JSON(welcome), nil
	case wire.ForStats:
		welcome, err := n.describeWorkAndHost(n.ctx)
		return wire.JSON(welcome), err
	case wire.ForPlacement:
		return wire.JSON(wire.Welcome{Node: n.self.Member}), n.edit(func(c *cluster.Catalog) error { return obey(view, c, hello.Order) })
	case wire.ForReplication:
		return nil, n.acceptLink(request, view, hello.Stream)
	case wire.ForPressure:
		return wire.JSON(wire.Welcome{Node: n.self.Member}), n.host.hearPeer(view, request.Hello)
	case wire.ForData:
		return nil, n.acceptClient(request, view, &hello, pass)
	case wire.ForMap:
		return n.answerMap(view, &hello)
	case wire.ForVerify:
		state, err := n.verify(hello.Verify)
		return wire.JSON(wire.Welcome{Node: n.self.Member, Verify: state}), err
	case wire.ForRepair:
		underWay, err := n.repair(hello.Repair)
		return wire.JSON(wire.Welcome{Node: n.self.Member, Repairing: underWay}), err
	default:
		return wire.JSON(wire.Welcome{Node: n.self.Member}), n.editCatalog(view, hello.Purpose, hello.Keyspace)
	}
}

// accept sets up a connection with its channels. It returns nil if that fails, which the peer sees too.
func (n *Node) accept(request *verbs.Request, domain *verbs.Domain, welcome wire.Welcome, specs []transport.Spec) (*verbs.Conn, []*transport.Channel) {
	welcome.Node = n.self.Member
	welcome.Lanes = len(n.workers)
	conn, err := request.Accept(domain, wire.JSON(welcome))
	if err != nil {
		n.log.Debug("a handshake failed", zap.Error(err))
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(n.ctx, setUpTimeout)
	defer cancel()
	channels, err := transport.Open(ctx, conn, specs...)
	if err != nil {
		n.log.Warn("cannot set up rings", zap.String("peer", conn.Peer()), zap.Error(err))
		conn.Close()
		return nil, nil
	}
	n.connections[conn.Provider()].Add(1)
	return conn, channels
}

func (n *Node) acceptClient(request *verbs.Request, view *cluster.View, hello *wire.Hello, pass access.Digest) error {
	wanted := hello.Keyspace
	keyspace := view.Catalog.WithID(wanted.ID)
	if keyspace == nil {
		return missingKeyspace(view, wanted)
	}
	account, err := n.takeSeat(hello.Gateway)
	if err != nil {
		return &wire.Refusal{Code: wire.CodeLimit, Message: err.Error()}
	}
	s := seat{keyspace: keyspace.ID, pass: pass, rights: n.guard.Rights(pass, keyspace)}
	lanes := make([]*lane, len(n.workers))
	specs := make([]transport.Spec, len(n.workers))
	for i, w := range n.workers {
		lanes[i] = &lane{worker: w, keyspace: keyspace.ID, readOnly: s.rights < access.Write}
		activate := lanes[i].activate
		specs[i] = transport.Spec{Size: wire.RingSize(len(lanes)), MaxMessage: wire.MaxMessage, Wake: func() { w.post(activate) }}
	}
	domain := n.domain(keyspace.ID)
	welcome := wire.Welcome{}
	if keyspace.DirectSet && s.rights < access.Write {
		domain = verbs.NewDomain()
		welcome.Blind = true // whoever can attach that memory can write it
	} else if keyspace.DirectSet {
		welcome.Writer, welcome.WriteOver = n.writers.enrol(), uint8(n.writers.providers())
	}
	conn, channels := n.accept(request, domain, welcome, specs)
	if welcome.Writer != 0 {
		go n.writers.watch(welcome.Writer, conn)
	}
	if conn == nil {
		n.leaveSeat(nil, account)
		return nil
	}
	n.mu.Lock()
	n.clients[conn] = s
	n.mu.Unlock()
	if n.past.refuses(wire.ForData) { // since this handshake began
		conn.Close()
	}
	if n.view.Load() != view { // which came too early to find this client
		n.dismissClients()
	}
	for i, l := range lanes {
		l.worker.post(func(now clock.Instant) {
			l.conn = conn
			l.Channel = channels[i]
			l.activate(now)
		})
	}
	n.tasks.Go(func() {
		<-conn.Done()
		for _, l := range lanes {
			l.worker.post(l.close)
		}
		n.leaveSeat(conn, account)
	})
	return nil
}

// takeSeat books a client's connection. When clients have used up their room, a gateway can still have that which is
// kept for gateways: all its Redis clients would lose the shards that are led here.
func (n *Node) takeSeat(gateway bool) (budget.Account, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	account := budget.Native
	if n.seats >= n.config.MaxConnections {
		return account, fmt.Errorf("%s has its limit of %d client connections: close some, or raise its --max-connections",
			n.self.Node, n.config.MaxConnections)
	}
	err := n.host.admit(n.seats)
	if err == nil {
		err = budget.Process.Take(account, n.clientCost())
	}
	if err != nil && gateway {
		account = budget.Outgoing
		err = budget.Process.Take(account, n.clientCost())
	}
	if err != nil {
		return account, fmt.Errorf("%s has %d client connections, and takes no more: %w", n.self.Node, n.seats, err)
	}
	n.seats++
	return account, nil
}

func (n *Node) leaveSeat(conn *verbs.Conn, account budget.Account) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.seats--
	budget.Process.Give(account, n.clientCost())
	delete(n.clients, conn)
}

func (n *Node) closeClients() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for conn := range n.clients {
		conn.Close()
	}
}
