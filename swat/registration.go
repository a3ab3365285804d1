package swat

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// Directory is a node's view of its cluster, and its way to SWAT.
type Directory interface {
	ClusterID() string
	// Join registers the node. From then on onView gets the views, in order, and must not block for long;
	// onFatal is called if the node has to stop.
	Join(ctx context.Context, self cluster.Node, onView func(*cluster.View), onFatal func(error)) error
	// Report replaces the node's reports. It does not wait.
	Report(cluster.Reports)
	// Leave marks the node as about to stop. It does not wait.
	Leave()
	// Edit changes the catalog, atomically. It may call edit more than once.
	Edit(ctx context.Context, edit func(*cluster.Catalog) error) error
	// Renew succeeds only if the shards still had these versions at some time during the call.
	Renew(ctx context.Context, shards []cluster.Shard) error
	// Err returns what keeps the directory from working and takes an operator to mend, if anything.
	Err() error
	Close()
}

// registration is the [Directory] of a node in a cluster. It outlives ZooKeeper's sessions, and registers
// again in each.
type registration struct {
	*mirror
	config              ZooKeeper
	lost                atomic.Pointer[error] // the cluster, from ZooKeeper
	registered, leaving atomic.Bool
	self                cluster.Node
	reports             atomic.Pointer[cluster.Reports]
	written             *cluster.Reports
	stop                context.CancelFunc
	tasks               sync.WaitGroup

	knowledge          knowledge
	checkedConnections uint64        // of the mirror's, see catchUp
	unseen             *cluster.View // by the node
}

var errNameTaken = errors.New("another running node has this name")

// errPerhapsRunning means that the node's name is held by what may be an earlier run of it, or a running copy.
var errPerhapsRunning = errors.New("it has the same address or a copy of the same data folder")

// Dial reaches the cluster with that id. If the id is empty it takes whichever is there, or founds one.
// The result is a [Registration].
func Dial(ctx context.Context, z ZooKeeper, clusterID string) (Directory, error) {
	m, err := connect(ctx, z, clusterID, true, nodesDir, shardsDir, swatDir)
	if err != nil {
		return nil, err
	}
	return &registration{mirror: m, config: z, stop: func() {}}, nil
}

func (s *registration) ClusterID() string { return s.clusterID }

func (s *registration) Join(ctx context.Context, self cluster.Node, onView func(*cluster.View), onFatal func(error)) error {
	s.self = self
	s.reports.Store(&cluster.Reports{Incarnation: self.Incarnation, DiskState: self.DiskState})
	s.knowledge.update(func(known *cluster.Manifest) {
		known.Node = self.Node
		known.Disk = self.Disk
	})
	if err := s.registerAtStart(ctx); err != nil {
		return err
	}
	ctx, s.stop = context.WithCancel(context.Background())
	s.tasks.Go(func() { s.watchForLoss(ctx) })
	s.tasks.Go(func() {
		var complaint string
		for ctx.Err() == nil {
			err := s.step(onView)
			s.registered.Store(err == nil)
			if errors.Is(err, errNameTaken) {
				onFatal(err)
				return
			}
			if ctx.Err() == nil {
				s.complain(&complaint, err)
			}
			if errors.Is(err, cluster.ErrZooKeeperBehind) {
				sleep(ctx, time.Second) // each try reads everything again
				continue
			}
			if err != nil {
				sleep(ctx, retryPause)
				continue
			}
			select {
			case <-ctx.Done():
			case <-s.changed:
			}
		}
	})
	return nil
}

// registerAtStart waits for the session of an earlier run to end, if it cannot prove that run to be over.
func (s *registration) registerAtStart(ctx context.Context) error {
	var taken error
	for {
		err := s.persevere(ctx, func() error {
			if err := s.catchUp(); err != nil {
				return err
			}
			return s.register(true)
		})
		if taken != nil && ctx.Err() != nil {
			return taken
		}
		if !errors.Is(err, errPerhapsRunning) {
			return err
		}
		if taken == nil {
			s.log.Warn("this node's name is still registered: waiting for that session to end")
		}
		taken = err
		sleep(ctx, retryPause)
	}
}

// watchForLoss looks with a fresh connection while ours is down, since a server that has lost data turns ours away
// at first.
func (s *registration) watchForLoss(ctx context.Context) {
	for sleep(ctx, s.config.SessionTimeout/3); ctx.Err() == nil; sleep(ctx, s.config.SessionTimeout/3) {
		if s.registered.Load() && s.conn.State() == zk.StateHasSession {
			s.lost.Store(nil)
			continue
		}
		err := s.lookAfresh(ctx)
		if errors.Is(err, ErrWrongCluster) && s.lost.Swap(&err) == nil {
			s.log.Error("there can be no failover", zap.Error(err))
		}
	}
}

func (s *registration) lookAfresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.config.SessionTimeout)
	defer cancel()
	m, err := connect(ctx, s.config, s.clusterID, false, shardsDir)
	if err != nil {
		return err
	}
	defer m.conn.Close()
	defer cpu.Wake(s.changed) // the verdict may be outdated by the time that it is given
	return within(ctx, func() error {
		known, _ := s.knowledge.get()
		if err := s.checkWatermark(m); err != nil {
			return err
		}
		view, err := m.refresh()
		if err != nil {
			return err
		}
		if err := known.CheckNotAhead(view); err != nil {
			return s.knowledge.judge(err)
		}
		return nil
	})
}

func (s *registration) Err() error {
	if _, behind := s.knowledge.get(); behind != nil {
		return nil // the node has been told that, and it explains the rest
	}
	if err := s.lost.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *registration) step(onView func(*cluster.View)) error {
	if err := s.catchUp(); err != nil {
		return err
	}
	if s.unseen != nil {
		onView(s.unseen)
		s.unseen = nil
	}
	if s.znodes[s.path(nodesDir, s.self.Node)].owner != s.session {
		s.written = nil
		if err := s.register(false); err != nil {
			return err
		}
	}
	reports := s.reports.Load()
	self := s.self
	self.Leaving = self.Leaving || s.leaving.Load()
	self.DiskState = reports.DiskState
	if self != s.self {
		if _, err := s.conn.Set(s.path(nodesDir, self.Node), wire.JSON(self), -1); err != nil {
			return err
		}
		s.self = self
	}
	if reports != s.written {
		if _, err := s.conn.Set(s.path(reportsDir, s.self.Node), wire.JSON(reports), -1); err != nil {
			return err
		}
		s.written = reports
	}
	return nil
}

// register creates the node's ephemeral znodes. At start it replaces those of an earlier run that is certainly over.
func (s *registration) register(starting bool) error {
	nodePath := s.path(nodesDir, s.self.Node)
	reportsPath := s.path(reportsDir, s.self.Node)
	var ops []any
	data, stat, err := s.conn.Get(nodePath)
	switch {
	case errors.Is(err, zk.ErrNoNode):
	case err != nil:
		return err
	case stat.EphemeralOwner == s.conn.SessionID():
		return nil
	default:
		var other cluster.Node
		_ = json.Unmarshal(data, &other) // what cannot be read is somebody else's
		if err := s.checkMayReplace(&other, starting); err != nil {
			return err
		}
		ops = append(ops, &zk.DeleteRequest{Path: nodePath, Version: -1}, &zk.DeleteRequest{Path: reportsPath, Version: -1})
	}
	err = s.multi(append(ops,
		&zk.CreateRequest{Path: nodePath, Data: wire.JSON(s.self), Acl: s.acl, Flags: zk.FlagEphemeral},
		&zk.CreateRequest{Path: reportsPath, Data: wire.JSON(s.reports.Load()), Acl: s.acl, Flags: zk.FlagEphemeral})...)
	if len(ops) > 0 && errors.Is(err, zk.ErrNoNode) {
		return zk.ErrSessionExpired // the other one's, just now: the caller tries again
	}
	return err
}

// checkMayReplace returns an error unless a registration under the node's name is certainly not that of another run
// which goes on.
func (s *registration) checkMayReplace(other *cluster.Node, starting bool) error {
	sameAddr := other.Addr == s.self.Addr
	switch {
	case other.Member == s.self.Member:
		return nil
	case starting && s.self.Claims.Excludes(other.Claims):
		return nil
	case starting && sameAddr && other.Claims == cluster.Claims{}:
		return nil // an earlier release gives us nothing else to go by
	case starting && (sameAddr || other.Disk == s.self.Disk):
		return fmt.Errorf("%w: %s at %s, and %w. Leave that one running, or stop it first. To add a node, "+
			"give it an empty folder and a --name of its own", errNameTaken, other.Node, other.Addr, errPerhapsRunning)
	default:
		return fmt.Errorf("%w: %s at %s: stop it and wait for its ZooKeeper session to end, "+
			"or give this node an empty folder and another --name", errNameTaken, other.Node, other.Addr)
	}
}

func (s *registration) Report(reports cluster.Reports) {
	s.reports.Store(&reports)
	cpu.Wake(s.changed)
}

func (s *registration) Leave() {
	s.leaving.Store(true)
	cpu.Wake(s.changed)
}

func (s *registration) Edit(ctx context.Context, edit func(*cluster.Catalog) error) error {
	err := within(ctx, func() error {
		for {
			if _, behind := s.knowledge.get(); behind != nil {
				return behind
			}
			catalog, version, err := s.readCatalog()
			if err == nil && catalog.ClusterID != s.clusterID {
				err = s.strangerError(s.clusterID)
			}
			if err == nil {
				err = edit(&catalog)
			}
			if err == nil {
				_, err = s.conn.Set(s.path(catalogNode), wire.JSON(catalog), version)
			}
			if !errors.Is(err, zk.ErrBadVersion) {
				return err
			}
		}
	})
	if unreachable(err) {
		return fmt.Errorf("no answer from ZooKeeper at %s; once it is back, see whether the change was made: %w", s.hosts, err)
	}
	return err
}

// Renew writes, since only a write proves anything: an isolated server goes on answering reads.
func (s *registration) Renew(ctx context.Context, shards []cluster.Shard) error {
	ops := []any{&zk.SetDataRequest{Path: s.path(tenureNode), Version: -1}}
	for _, shard := range shards {
		ops = append(ops, &zk.CheckVersionRequest{Path: s.path(shardsDir, shard.ID.String()), Version: shard.Version})
	}
	return within(ctx, func() error { return s.multi(ops...) })
}

// Close ends the session, which unregisters the node.
func (s *registration) Close() {
	s.stop()
	s.conn.Close()
	s.tasks.Wait()
}
