package swat

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// parallelWrites lets the changes of one failover share ZooKeeper's syncs.
const parallelWrites = 32

// candidate is a member at work.
type candidate struct {
	*mirror
	self    cluster.Swat
	decider Decider
	latest  *cluster.View
	leading bool
	ousted  bool // the znode of an earlier run has been dealt with
}

// Member holds the settings of a member of SWAT.
type Member struct {
	ZooKeeper
	Name         string
	Patience     time.Duration
	StartTimeout time.Duration // for reaching ZooKeeper

	seated atomic.Bool
}

// Seated reports whether the member is in touch with ZooKeeper, as the leader or in line to be.
func (config *Member) Seated() bool { return config.seated.Load() }

// join waits for a node to found the cluster. Were we to, an ensemble that has lost its data would look new.
func (config *Member) join(ctx context.Context) (*mirror, error) {
	for said := false; ; said = true {
		starting, cancel := context.WithTimeout(ctx, config.StartTimeout)
		m, err := connect(starting, config.ZooKeeper, "", false, nodesDir, reportsDir, shardsDir, swatDir)
		cancel()
		if !errors.Is(err, ErrWrongCluster) {
			return m, err
		}
		if !said {
			config.Log.Info("ZooKeeper holds no cluster yet: waiting for its first node")
		}
		sleep(ctx, 5*retryPause)
	}
}

// Run is the member until ctx ends.
func (config *Member) Run(ctx context.Context) error {
	if err := cluster.CheckName("SWAT member", config.Name); err != nil {
		return err
	}
	mirror, err := config.join(ctx)
	if err != nil && ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, mirror.conn.Close)() // ends the calls that hang
	defer mirror.conn.Close()

	m := &candidate{
		mirror:  mirror,
		self:    cluster.Swat{Name: config.Name, PID: os.Getpid(), Level: cluster.Level},
		decider: Decider{Patience: config.Patience},
	}
	var complaint string
	for ctx.Err() == nil {
		next, err := m.step()
		config.seated.Store(err == nil && m.conn.State() == zk.StateHasSession)
		if ctx.Err() == nil {
			m.complain(&complaint, err)
		}
		if err != nil {
			sleep(ctx, retryPause)
			continue
		}
		select {
		case <-ctx.Done():
		case <-m.changed:
		case <-time.After(next.Sub(clock.Now())):
		}
	}
	return nil
}

func (m *candidate) step() (next clock.Instant, err error) {
	view, err := m.refresh()
	if err != nil {
		return 0, err
	}
	if view != nil {
		m.latest = view
	}
	seat, err := m.takeSeat()
	if leading := seat != ""; leading != m.leading {
		m.leading = leading
		m.decider = Decider{Patience: m.decider.Patience}
		m.log.Info("leadership changed", zap.Bool("leader", leading))
	}
	if !m.leading {
		return clock.Never, err
	}

	changes, next := m.decider.Decide(clock.Now(), m.latest)
	for batch := range slices.Chunk(changes, parallelWrites) {
		errs := make([]error, len(batch))
		var writes sync.WaitGroup
		for i, change := range batch {
			writes.Go(func() { errs[i] = m.write(seat, change) })
		}
		writes.Wait()
		if err := errors.Join(errs...); err != nil {
			return 0, err
		}
	}
	return next, nil
}

// takeSeat makes sure that this session is a candidate, and returns its znode if that is the lowest.
// Going by the owner makes it harmless if a create was repeated because its outcome was unknown.
func (m *candidate) takeSeat() (leading string, err error) {
	first := true
	for _, p := range slices.Sorted(maps.Keys(m.znodes)) {
		other, ok := m.znodes[p].value.(cluster.Swat)
		switch {
		case !ok:
			continue
		case m.znodes[p].owner == m.session && first:
			return p, nil
		case m.znodes[p].owner == m.session:
			return "", nil
		case other.Name == m.self.Name && !m.ousted:
			// Our earlier run would lead, dead, until its session expired.
			if err := m.conn.Delete(p, -1); err != nil && !errors.Is(err, zk.ErrNoNode) {
				return "", err
			}
		}
		first = false
	}
	m.ousted = true
	_, err = m.conn.Create(m.path(swatDir, "m-"), wire.JSON(m.self), zk.FlagEphemeral|zk.FlagSequence, m.acl)
	m.touch(m.path(swatDir))
	return "", err
}

// write applies a change, provided that we still lead and that nobody has written the shard since our view.
func (m *candidate) write(seat string, change Change) error {
	p := m.path(shardsDir, change.Shard.ID.String())
	shard := change.Shard
	var op any
	switch change.Action {
	case Create:
		op = &zk.CreateRequest{Path: p, Data: wire.JSON(shard), Acl: m.acl}
	case Update:
		shard.Version++
		op = &zk.SetDataRequest{Path: p, Data: wire.JSON(shard), Version: change.Shard.Version}
	case Delete:
		op = &zk.DeleteRequest{Path: p, Version: shard.Version}
	}
	ops := []any{&zk.CheckVersionRequest{Path: seat, Version: -1}, op}
	if m.latest.ChangesTerms(&change.Shard) {
		catalog := m.path(catalogNode)
		ops = append(ops, &zk.CheckVersionRequest{Path: catalog, Version: m.znodes[catalog].version})
	}
	err := m.multi(ops...)
	if err == nil {
		logChange(m.log, change)
	}
	if errors.Is(err, zk.ErrBadVersion) || errors.Is(err, zk.ErrNodeExists) || errors.Is(err, zk.ErrNoNode) {
		return nil // our view is old, and a watch is about to say so
	}
	return err
}

func logChange(log *zap.Logger, change Change) {
	log.Info(change.Why, zap.Stringer("shard", change.Shard.ID), zap.Uint32("epoch", change.Shard.Epoch))
}
