package swat

import (
	"context"
	"errors"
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

// Member holds the settings of a member of SWAT.
type Member struct {
	ZooKeeper
	Name         string
	Patience     time.Duration // see DefaultPatience
	StartTimeout time.Duration // for reaching ZooKeeper

	connected atomic.Bool
}

// Seated reports whether the member is in touch with ZooKeeper, as the leader or in line to be.
func (m *Member) Seated() bool { return m.connected.Load() }

// Run is the member until ctx ends.
func (m *Member) Run(ctx context.Context) error {
	if err := cluster.CheckName("SWAT member", m.Name); err != nil {
		return err
	}
	mirror, err := m.awaitCluster(ctx)
	if err != nil && ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return err
	}
	cancelClose := context.AfterFunc(ctx, mirror.conn.Close) // closing ends the calls that hang
	defer cancelClose()
	defer mirror.conn.Close()

	running := &runningMember{
		mirror:  mirror,
		self:    cluster.Swat{Name: m.Name, PID: os.Getpid(), Level: cluster.Level},
		decider: Decider{Patience: m.Patience},
	}
	running.loop(ctx, &m.connected)
	return nil
}

// awaitCluster connects, and waits for a node to create the cluster. If SWAT created it, an ensemble that has lost its
// data would look like a new one.
func (m *Member) awaitCluster(ctx context.Context) (*mirror, error) {
	options := connectOptions{dirs: []string{nodesDir, reportsDir, shardsDir, swatDir}}
	for attempt := 0; ; attempt++ {
		starting, cancel := context.WithTimeout(ctx, m.StartTimeout)
		mirror, err := connect(starting, m.ZooKeeper, options)
		cancel()
		if !errors.Is(err, ErrWrongCluster) {
			return mirror, err
		}
		if attempt == 0 {
			m.Log.Info("ZooKeeper holds no cluster yet: waiting for its first node")
		}
		sleep(ctx, pollPause)
	}
}

// runningMember is the state of one call of Member.Run.
type runningMember struct {
	*mirror
	self    cluster.Swat
	decider Decider
	latest  *cluster.View
	leading bool
	// hasEnlisted is set once this run has tried to create its znode. From then on, a znode with the same name is no
	// longer taken for that of an earlier run.
	hasEnlisted bool
}

// loop takes a step whenever ZooKeeper has news or a timer of the decider expires.
func (m *runningMember) loop(ctx context.Context, connected *atomic.Bool) {
	trouble := m.newTroubleLog()
	for ctx.Err() == nil {
		next, err := m.step()
		connected.Store(err == nil && m.conn.State() == zk.StateHasSession)
		if ctx.Err() == nil {
			trouble.note(err)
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
}

func (m *runningMember) step() (next clock.Instant, err error) {
	view, err := m.refresh()
	if err != nil {
		return 0, err
	}
	if view != nil {
		m.latest = view
	}

	leaderZnode, err := m.campaign()
	m.setLeading(leaderZnode != "")
	if !m.leading {
		return clock.Never, err
	}
	changes, next := m.decider.Decide(clock.Now(), m.latest)
	err = m.writeAll(leaderZnode, changes)
	return next, err
}

func (m *runningMember) setLeading(leading bool) {
	if leading == m.leading {
		return
	}
	m.leading = leading
	m.decider = Decider{Patience: m.decider.Patience} // its timers measured what an earlier term had seen
	m.log.Info("leadership changed", zap.Bool("leader", leading))
}

// campaign makes sure that this session has a znode among the members, and returns its path if it is the lowest, which
// leads. Going by the znode's owner makes it harmless if a create was repeated because its outcome was unknown.
func (m *runningMember) campaign() (leaderZnode string, err error) {
	lowest := true
	for _, p := range m.paths() {
		member, isMember := m.znodes[p].value.(cluster.Swat)
		ours := m.znodes[p].owner == m.session
		switch {
		case !isMember:
			continue
		case ours && lowest:
			return p, nil
		case ours:
			return "", nil
		case member.Name == m.self.Name && !m.hasEnlisted:
			// This member's earlier run would lead, dead, until its session expired.
			if err := ignoreGone(m.conn.Delete(p, anyVersion)); err != nil {
				return "", err
			}
		}
		lowest = false
	}
	return "", m.enlist()
}

// enlist creates the member's znode, behind those of all other members.
func (m *runningMember) enlist() error {
	m.hasEnlisted = true
	_, err := m.conn.Create(m.path(swatDir, "m-"), wire.JSON(m.self), zk.FlagEphemeral|zk.FlagSequence, m.acl)
	m.stale.add(m.path(swatDir))
	return err
}

func (m *runningMember) writeAll(leaderZnode string, changes []Change) error {
	for batch := range slices.Chunk(changes, parallelWrites) {
		errs := make([]error, len(batch))
		var writes sync.WaitGroup
		for i, change := range batch {
			writes.Go(func() { errs[i] = m.write(leaderZnode, change) })
		}
		writes.Wait()
		if err := errors.Join(errs...); err != nil {
			return err
		}
	}
	return nil
}

// write applies a change, provided that this member still leads and that nobody has written the shard since its view.
func (m *runningMember) write(leaderZnode string, change Change) error {
	stillLeads := &zk.CheckVersionRequest{Path: leaderZnode, Version: anyVersion}
	ops := []any{stillLeads, m.requestFor(change)}
	if m.latest.ChangesTerms(&change.Shard) {
		catalog := m.path(catalogNode)
		ops = append(ops, &zk.CheckVersionRequest{Path: catalog, Version: m.znodes[catalog].version})
	}
	err := m.multi(ops...)
	switch {
	case err == nil:
		logChange(m.log, change)
	case errors.Is(err, zk.ErrBadVersion) || errors.Is(err, zk.ErrNodeExists) || errors.Is(err, zk.ErrNoNode):
		return nil // the view is old, and a watch is about to say so
	}
	return err
}

// requestFor returns the operation that makes a change.
func (m *runningMember) requestFor(change Change) any {
	p := m.shardPath(change.Shard.ID)
	switch change.Action {
	case Create:
		return &zk.CreateRequest{Path: p, Data: wire.JSON(change.Shard), Acl: m.acl}
	case Delete:
		return &zk.DeleteRequest{Path: p, Version: change.Shard.Version}
	default:
		next := change.Shard
		next.Version++
		return &zk.SetDataRequest{Path: p, Data: wire.JSON(next), Version: change.Shard.Version}
	}
}
