package sim

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/diskhealth"
	"github.com/hydradb/hydradb/internal/server/replica"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

// region stays readable after its node has died, as a mapping does.
type region struct {
	key    verbs.Key
	memory []byte
}

func (r *region) Key() verbs.Key   { return r.key }
func (r *region) Bytes() []byte    { return r.memory }
func (r *region) Prepare(int, int) {}
func (r *region) Close()           { r.memory = nil }

// hostedCopy is a replica on a node.
type hostedCopy struct {
	*node
	shard   cluster.ShardID
	replica *replica.Replica
	disk    *disk
	writing *record.Batch
	report  *cluster.Report
	stepAt  time.Duration // of the next step that is planned, or 0
	dropped bool
}

func (n *node) host(id cluster.ShardID, d *disk) {
	store := shard.New(func(size int) (shard.Region, error) {
		r := &region{verbs.Key(len(n.regions)), n.allocate(size)}
		n.regions = append(n.regions, r)
		return r, nil
	}, n.id())
	if err := record.Each(d.records, store.Apply); err != nil {
		panic(err)
	}
	c := &hostedCopy{node: n, shard: id, disk: d}
	c.replica = replica.New(id, store, replication.Options{
		Self: n.self, Started: n.started, Silence: replication.DefaultSilence, Host: c, Loaded: d.position,
	})
	n.copies = append(n.copies, c)
	n.machine.disks[id] = d
}

func (c *hostedCopy) drop() {
	c.replica.Stop(c.clock())
	c.replica.Store.Reset()
	c.dropped = true
	c.writing = nil
	delete(c.machine.disks, c.shard)
}

// handle runs an event of the replica's, and a step after it.
func (c *hostedCopy) handle(event func()) {
	c.do(func() {
		event()
		c.poke()
	})
}

func (c *hostedCopy) serve(req *wire.Request, client replica.Client) (logged bool) {
	end := c.replica.End()
	logged = c.replica.Handle(c.clock(), c.time(), req, client) && c.replica.End() > end
	if logged {
		c.checkDiskLag(string(req.Key))
	}
	c.poke()
	return logged
}

func (c *hostedCopy) poke() { c.stepIn(20 * time.Microsecond) }

func (c *hostedCopy) stepIn(d time.Duration) {
	if at := c.now + d; c.stepAt == 0 || at < c.stepAt {
		c.stepAt = at
		c.later(d, func() {
			if c.stepAt == at && !c.dropped {
				c.step()
			}
		})
	}
}

func (c *hostedCopy) step() {
	c.stepAt = 0
	c.replica.SetDisk(c.diskCondition.State, c.diskCondition.Err)
	next := c.replica.Step(c.clock(), c.time())
	c.checkAge()
	c.noteApplied()
	if report, changed := c.replica.Report(); changed && !c.stopping {
		c.report = &report
		c.sendReports()
	}
	c.maybeExit()
	if next != clock.Never {
		c.stepIn(c.until(next))
	}
}

func (c *hostedCopy) Store(batch *record.Batch) {
	c.writing = batch
	write := c.monitor.Began(c.clock())
	c.later(c.delay(2*time.Millisecond), func() { c.finishStore(batch, write) })
}

func (c *hostedCopy) finishStore(batch *record.Batch, write diskhealth.Write) {
	if c.machine.diskIs(cluster.DiskHung) {
		c.later(min(diskPoll, c.machine.drive.faultUntil-c.now), func() { c.finishStore(batch, write) })
		return
	}
	var err error
	records := -1
	if c.machine.diskIs(cluster.DiskFailing) {
		err = errDiskIO
		records = c.random.IntN(3)
	}
	c.monitor.Ended(c.clock(), write, err)
	if c.writing != batch {
		return // the copy has been dropped
	}
	c.disk.store(batch, records)
	if err != nil {
		c.disk.final = false
	}
	c.writing = nil
	c.checkDisk()
	c.replica.Stored(c.clock(), err)
	c.poke()
}

func (c *hostedCopy) renew() {
	config, sent := *c.replica.Shard(), c.clock()
	if !config.Tenured || !c.replica.Leading() {
		return
	}
	c.session.up.send(func() {
		if c.session.alive && c.zooKeeper.state.Shard(c.shard).Version == config.Version {
			c.session.down.send(func() { c.handle(func() { c.replica.Renewed(config.Epoch, sent) }) })
		}
	})
}
