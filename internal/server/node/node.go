// Package node wires a server process together: listener, workers, disk, and ZooKeeper or its stand-in.
package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/gateway"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/sockets"
	"github.com/hydradb/hydradb/persist"
	"github.com/hydradb/hydradb/swat"
	"github.com/hydradb/hydradb/verbs"
)

// Node is a running server.
type Node struct {
	config Config
	security
	log       *zap.Logger
	self      cluster.Node
	started   clock.Instant
	startup   startup
	listener  *verbs.Listener
	gateway   *gateway.Server
	admin     *http.Server
	db        *persist.DB
	disk      *diskWatch
	directory swat.Directory
	workers   []*worker
	hugePages hugePages
	clocks    clockWatch
	host      hostWatch
	past      pastGuard
	writers   writers
	peers     *verbs.Domain // of the replication links

	view              atomic.Pointer[cluster.View] // nil until the node has joined; the workers have been sent it
	homes             atomic.Pointer[homes]
	maps              keyspaceMaps
	elections         elections
	verifications     verifications
	repairs           repairs
	renewDue, saveDue chan struct{} // signalled for each view

	gatewayMemory uint64 // what the host allows of --resp-memory
	limitsLogged  sync.Once

	connections [verbs.RDMA + 1]atomic.Uint64 // of clients and replication since the start, by provider

	mu      sync.Mutex
	domains map[uint32]*verbs.Domain // by keyspace
	clients map[*verbs.Conn]seat
	seats   int // clients, and those that are being accepted
	reports map[cluster.ShardID]cluster.Report

	ctx    context.Context // ends when the node begins to stop
	cancel context.CancelCauseFunc
	tasks  sync.WaitGroup
	closed func() error

	withdrawAlias func() // or nil
}

// Start loads the node's data and joins its cluster.
func Start(ctx context.Context, config Config) (*Node, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	n := &Node{
		config: config, log: config.Log, peers: verbs.NewDomain(), renewDue: make(chan struct{}, 1), saveDue: make(chan struct{}, 1),
		domains: map[uint32]*verbs.Domain{}, clients: map[*verbs.Conn]seat{}, reports: map[cluster.ShardID]cluster.Report{},
	}
	n.homes.Store(&homes{})
	n.hugePages.regions = map[*verbs.Region]*filling{}
	n.ctx, n.cancel = context.WithCancelCause(context.Background())
	n.closed = sync.OnceValue(n.shutDownUnlessHung)
	if err := n.start(ctx); err != nil {
		_ = n.Close()
		return nil, err
	}
	n.log.Info("started", zap.String("name", n.self.Node), zap.String("addr", n.self.Addr),
		zap.Stringers("transports", n.listener.Providers()), zap.Int("workers", len(n.workers)))
	return n, nil
}

func (n *Node) start(ctx context.Context) (err error) {
	cores, err := cpu.Choose(n.config.Cores, n.config.Workers)
	if err != nil {
		return fmt.Errorf("--cores: %w", err)
	}
	if err := n.host.init(n); err != nil {
		return err
	}
	n.gatewayMemory = n.allowedGatewayMemory()
	n.security, err = loadSecurity(ctx, &n.config)
	if err != nil {
		return err
	}
	n.listener, err = verbs.Listen(verbs.Address{HostPort: n.config.Listen, Provider: n.config.Transport, TLS: n.listening})
	if err != nil {
		return listenError("--listen", n.config.Listen, err)
	}
	n.writers.init(n.listener.Atomics())
	n.listener.Start(n.handle, func(peer string, err error) {
		n.log.Warn("refused a connection", zap.String("peer", peer), zap.Error(err))
	})
	n.db, err = persist.OpenWith(ctx, n.config.Data, persist.Options{
		Log:       n.log,
		Memory:    copiesInMemory{n},
		Progress:  n.startup.migrating,
		HeapBytes: n.host.diskHeap(),
	})
	if err != nil {
		return err
	}
	n.disk = newDiskWatch(n.config.Data, n.config.Silence, n.db)
	n.startup.loading()
	n.started = clock.Now() // with port and folder in hand, so the last run is over
	if err := n.identify(ctx); err != nil {
		return err
	}
	if n.config.OwnsProcess {
		n.withdrawAlias = sockets.Advertise(n.listener.Addr(), n.self.Addr)
	}
	if err := errors.Join(n.serveAdmin(), n.serveRESP()); err != nil {
		return err
	}
	for i := range n.config.Workers {
		n.workers = append(n.workers, startWorker(n, i, cores))
	}
	if err := n.loadWithinMemory(ctx); err != nil {
		return err
	}
	joining, cancel := context.WithTimeout(ctx, n.config.StartTimeout)
	defer cancel()
	if err := n.directory.Join(joining, n.self, n.followWithinLimits, n.cancel); err != nil {
		return err
	}
	n.tasks.Go(n.renewTenures)
	n.tasks.Go(n.watchDisk)
	n.tasks.Go(n.watchClocks)
	n.tasks.Go(n.host.tellPeers)
	n.tasks.Go(n.host.watchUsage)
	n.tasks.Go(func() { n.hugePages.run(n.ctx) })
	if n.config.ZooKeeper != "" {
		n.tasks.Go(n.saveViews)
	}
	return nil
}

// loadWithinMemory starts to watch the host, which ends the loading before the kernel would.
func (n *Node) loadWithinMemory(ctx context.Context) error {
	loading, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	n.host.start(abort)
	err := n.loadCopies(loading)
	if err != nil && loading.Err() != nil {
		return context.Cause(loading)
	}
	return err
}

func (n *Node) followWithinLimits(view *cluster.View) {
	n.follow(view)
	n.host.follow(view)
	if n.view.Load() != nil && (len(view.Shards) > 0 || !view.Standalone) {
		n.limitsLogged.Do(n.logLimits)
	}
}

func listenError(flag, addr string, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s is in use: stop what listens there, or choose another port with %s", addr, flag)
	}
	return fmt.Errorf("%s %s: %w", flag, addr, err)
}

// Addr returns the address that clients dial.
func (n *Node) Addr() string { return n.self.Addr }

// AdminAddr returns the address of the HTTP server, if there is one.
func (n *Node) AdminAddr() string { return n.self.Admin }

// Wait returns nil when ctx ends, or the reason why the node cannot go on.
func (n *Node) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-n.ctx.Done():
		return context.Cause(n.ctx)
	}
}

// Close stops the node, after it has stored all that it holds of persistent keyspaces.
func (n *Node) Close() error { return n.closed() }

func (n *Node) shutDown() (err error) {
	n.cancel(nil)
	if n.gateway != nil {
		n.gateway.Close()
	}
	if n.listener != nil {
		n.listener.Close()
	}
	if n.admin != nil {
		_ = n.admin.Close()
	}
	if n.directory != nil {
		n.directory.Close()
	}
	for _, w := range n.workers {
		w.post(w.beginStop)
	}
	for _, w := range n.workers {
		err = errors.Join(err, <-w.stopped)
	}
	n.closeClients()
	n.tasks.Wait()
	for _, w := range n.workers {
		w.post(w.exit)
		<-w.exited
	}
	if n.withdrawAlias != nil {
		n.withdrawAlias()
	}
	if n.db != nil {
		err = errors.Join(err, n.db.Close())
	}
	return err
}
