//go:build ignore

package node

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/server/replica"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

// hostedCopy is a replica on its worker.
type hostedCopy struct {
	*replica.Replica
	worker   *worker
	id       cluster.ShardID
	links    []*link
	due      clock.Instant
	poked    atomic.Bool // by one of its links
	failed   bool
	breather breather
	fill     fill

	clockLead time.Duration // as last published
}

func (w *worker) newStore(id cluster.ShardID, directSet bool) *shard.Store {
	n := w.node
	domain := n.domain(id.Keyspace)
	register := func(size int, access verbs.Access) (shard.Region, error) {
		region, err := domain.Register(size, access)
		if err != nil {
			return nil, err
		}
		if w.numaNode >= 0 {
			_ = mem.Prefer(region.Bytes(), w.numaNode) // where that is forbidden, first touch mostly does the same
		}
		return n.hugePages.watch(region), nil
	}
	store := shard.New(func(size int) (shard.Region, error) { return register(size, verbs.ReadOnly) }, rand.Uint64())
	if directSet {
		store.AllowDirectSet(&writableMemory{writers: &n.writers, node: n, domain: domain, register: register})
	}
	return store
}

func (w *worker) host(id cluster.ShardID, store *shard.Store, loaded record.Position) {
	n := w.node
	c := &hostedCopy{worker: w, id: id}
	c.Replica = replica.New(id, store, replication.Options{
		Self: n.self.Member, Started: n.started, Silence: n.config.Silence, Host: copyHost{c}, Loaded: loaded,
	})
	c.followDisk()
	w.copies = append(w.copies, c)
	w.byID[id] = c
}

func (w *worker) drop(now clock.Instant, id cluster.ShardID) {
	n := w.node
	c := w.byID[id]
	n.log.Info("dropping a copy", zap.Stringer("shard", id))
	c.Stop(now)
	c.followClockLead()
	c.Store.Reset()
	n.host.unfit.remove(id)
	delete(w.byID, id)
	w.recent = nil
	w.copies = slices.DeleteFunc(w.copies, func(other *hostedCopy) bool { return other == c })
	n.report(id, nil)
	ended := n.disk.track()
	n.db.Drop(id, func(err error) {
		ended(err)
		if err != nil {
			n.log.Warn("cannot delete a copy; the next start tries again", zap.Stringer("shard", id), zap.Error(err))
		}
	})
}

func (c *hostedCopy) step(now clock.Instant, wall int64) {
	// Arming comes before the look at the rings, so that nothing slips between the two.
	if c.poked.Load() {
		c.poked.Store(false)
		for _, l := range c.links {
			l.arm()
		}
	}
	n := c.worker.node
	c.followDisk()
	c.due = c.Step(now, wall)
	c.followClockLead()

	if report, changed := c.Report(); changed && n.ctx.Err() == nil {
		n.log.Debug("report", zap.Any("report", report))
		n.report(c.id, new(report))
	}
	err := c.Err()
	c.followFill(err)
	if (err != nil) != c.failed {
		c.failed = err != nil
		if c.failed {
			n.log.Error("a copy is held up", zap.Stringer("shard", c.id), zap.Error(err))
		} else {
			n.log.Info("a copy goes on", zap.Stringer("shard", c.id))
		}
	}
}

func (c *hostedCopy) followDisk() {
	condition := c.worker.node.disk.condition()
	c.SetDisk(condition.State, condition.Err)
	c.HoldForDisk(condition.Exhausted || c.fillPaused())
}

func (c *hostedCopy) poke() {
	c.poked.Store(true)
	cpu.Wake(c.worker.wake)
}

// copyHost does a copy's slow work away from its worker.
type copyHost struct{ *hostedCopy }

func (h copyHost) Store(batch *record.Batch) {
	n := h.worker.node
	ended := n.disk.track()
	n.db.Store(h.id, batch, func(err error) {
		ended(err)
		h.worker.post(func(now clock.Instant) {
			h.due = 0
			h.Stored(now, err)
		})
	})
}

func (h copyHost) Dial(peer replication.Peer, epoch uint32) {
	n := h.worker.node
	n.tasks.Go(func() {
		l, err := n.dialLink(peer.Shard, epoch, peer.Member)
		if err != nil {
			n.log.Debug("cannot reach a secondary", zap.Stringer("shard", h.id), zap.String("node", peer.Node), zap.Error(err))
		}
		h.worker.post(func(now clock.Instant) {
			h.due = 0
			if err != nil {
				h.Dialed(now, peer, epoch, nil)
			} else {
				h.Dialed(now, peer, epoch, l.attach(h.hostedCopy))
			}
		})
	})
}
