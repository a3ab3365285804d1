package drill

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/verbs"
)

// trial is one fault under load. Its steps do nothing once one has failed, so that a fault reads as a script.
type trial struct {
	*runner
	ctx      context.Context
	keyspace string
	settings cluster.Keyspace
	load     *load
	watch    *statusWatch
	excuses  excuses
	rewind   *rewind // if the fault may lose writes
	result   *Result
	err      error

	// Before the fault:
	before                    *health.Status
	primary, secondary, third string
	swatLeader                string

	struck, felt time.Duration // when the first step of the fault began and ended
	frozen       []string
	cleanUps     []func()
}

func (r *runner) try(ctx context.Context, fault Fault, number int) *Result {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	settings := fault.keyspace(&r.Config)
	t := &trial{runner: r, ctx: ctx, keyspace: settings.Name, settings: settings, result: &Result{Fault: fault.Name}}
	t.prepare()
	if t.err == nil {
		t.load, t.err = t.startLoad(fmt.Sprintf("%d-%.6s/", number, rand.Text()))
	}
	if t.err == nil {
		t.watch = watchStatus(ctx, t.bed.addrs(ctx), t.statusMargin())
		t.until("the clients are warm", func() bool { return t.load.warm(r.clientTransport()) })
		fault.inject(t)
		t.heal()
		t.writesGoOn()
		t.readsGoOn()
		t.checkTransport()
		t.cleanUp()
		t.judge()
		t.judgeCopies()
	}
	if t.err != nil {
		t.result.Failure = t.err.Error()
	}
	return t.result
}

// clientTransport is what the drill's own clients use. They reach nodes in other namespaces over TCP.
func (r *runner) clientTransport() string {
	if r.needs == ownNetwork {
		return verbs.TCP.String()
	}
	return r.Transport
}

func (r *runner) dialKeyspace(ctx context.Context, keyspace string, options ...client.Option) (*client.Client, error) {
	return client.Dial(ctx, r.bed.addrs(ctx),
		append(options, client.WithKeyspace(keyspace), client.WithTransport(r.clientTransport()), client.WithTimeout(r.Timeout), client.WithDirectSet(true))...)
}

func (t *trial) dial() (*client.Client, error) { return t.dialKeyspace(t.ctx, t.keyspace) }

// prepare makes the keyspace, and finds which node has which role.
func (t *trial) prepare() {
	if !t.keyspaces[t.keyspace] {
		if _, err := t.control(t.ctx).Create(t.ctx, t.settings); !wire.Refused(err, wire.CodeExists) {
			t.err = err
		}
		t.keyspaces[t.keyspace] = true
	}
	t.until("the cluster is healthy", func() bool {
		t.before = t.bed.status(t.ctx)
		return t.before.Healthy && len(t.shardIn(t.before).InSync) == t.settings.Copies
	})
	if t.err == nil {
		inSync := slices.Concat(t.shardIn(t.before).InSync, make([]string, 2))
		t.primary = inSync[0]
		t.secondary = inSync[1]
		t.third = inSync[2]
		t.swatLeader = t.before.Swat[slices.IndexFunc(t.before.Swat, func(m health.SwatStatus) bool { return m.Leader })].Name
	}
}

func (t *trial) shardIn(status *health.Status) health.ShardStatus {
	if i := slices.IndexFunc(status.Shards, func(s health.ShardStatus) bool { return s.Keyspace == t.keyspace }); i >= 0 {
		return status.Shards[i]
	}
	return health.ShardStatus{}
}

func (t *trial) shard() health.ShardStatus { return t.shardIn(t.bed.status(t.ctx)) }

func (t *trial) node(name string) health.NodeStatus {
	return t.before.Nodes[slices.IndexFunc(t.before.Nodes, func(n health.NodeStatus) bool { return n.Name == name })]
}

func (t *trial) note(format string, args ...any) {
	if t.err == nil {
		t.result.Events = append(t.result.Events, Event{milliseconds(now() - t.load.began), fmt.Sprintf(format, args...)})
	}
}

func (t *trial) find(format string, args ...any) {
	t.note(format, args...)
	if t.err == nil {
		t.result.Findings = append(t.result.Findings, fmt.Sprintf(format, args...))
	}
}

func (t *trial) step(what string, do func() error) {
	if t.err != nil {
		return
	}
	t.note("%s", what)
	began := now()
	if err := do(); err != nil {
		t.err = fmt.Errorf("%s: %w", what, err)
	}
	if t.struck == 0 {
		t.struck, t.felt = began, now()
	}
}

func (t *trial) expect(holds bool, format string, args ...any) {
	if t.err == nil && !holds {
		t.err = fmt.Errorf(format, args...)
	}
}

func (t *trial) until(what string, holds func() bool) {
	if t.err != nil {
		return
	}
	if err := control.Poll(t.ctx, func() (bool, error) { return holds(), t.load.failure() }); err != nil {
		t.err = fmt.Errorf("waiting until %s: %w", what, err)
	}
}

func (t *trial) sitOut(d time.Duration) {
	end := time.Now().Add(d)
	t.until("the fault has lasted", func() bool { return time.Now().After(end) })
}

func (t *trial) signal(verb string, signal syscall.Signal, names []string) {
	t.step(fmt.Sprint(verb, " ", names), func() (err error) {
		for _, name := range names {
			err = errors.Join(err, t.bed.signal(t.ctx, name, signal))
		}
		return err
	})
}

// hurt notes which of some processes are nodes, and that their clients get no warning.
func (t *trial) hurt(names []string) {
	for _, name := range names {
		if t.load.gateways[name] != nil {
			t.excuses.loseGateway()
			t.excuses.loseNode(name, len(t.load.gateways))
		}
	}
}

func (t *trial) kill(names ...string) {
	t.hurt(names)
	t.signal("kill", syscall.SIGKILL, names)
}

func (t *trial) freeze(names ...string) {
	t.hurt(names)
	t.signal("freeze", syscall.SIGSTOP, names)
	t.frozen = append(t.frozen, names...)
}

// stop takes the Redis clients off the nodes first, since a node that stops closes their connections.
func (t *trial) stop(names ...string) {
	for _, name := range names {
		if g := t.load.gateways[name]; g != nil && t.err == nil {
			t.excuses.loseNode(name, len(t.load.gateways))
			g.withdraw()
			defer g.readmit()
		}
	}
	t.signal("stop", syscall.SIGTERM, names)
}

func (t *trial) start(name string) {
	t.step("start "+name, func() error { return t.bed.start(t.ctx, name) })
}

// heal thaws and starts everything, and waits until all copies are in sync.
func (t *trial) heal() {
	if len(t.frozen) > 0 {
		t.signal("thaw", syscall.SIGCONT, t.frozen)
		t.frozen = nil
	}
	t.step("heal", func() error { return t.bed.heal(t.ctx) })
	t.note("all copies are in sync")
	t.excuses.healed(len(t.load.gateways))
	if t.err == nil && t.Compose != "" { // containers may return with other addresses
		t.watch.addrs.Store(new(t.bed.addrs(t.ctx)))
		t.load.follow(t.bed.status(t.ctx).Nodes)
	}
}

// writesGoOn waits for the acknowledgement of a write that begins from now on.
func (t *trial) writesGoOn() {
	since := now()
	t.until("a write is acknowledged", func() bool { return time.Duration(t.load.lastWrite.Load()) > since })
}

func (t *trial) readsGoOn() {
	since := now()
	t.until("a read is answered", func() bool { return time.Duration(t.load.lastRead.Load()) > since })
}

// undisturbed checks that no shard's configuration has changed since before the fault.
func (t *trial) undisturbed() {
	var after []health.ShardStatus
	t.until("a node answers", func() bool {
		after = t.bed.status(t.ctx).Shards
		return after != nil && len(after) == len(t.before.Shards)
	})
	for i := 0; t.err == nil && i < len(after); i++ {
		was := t.before.Shards[i]
		is := after[i]
		version := was.Version
		if is.Stored != was.Stored {
			version++ // SWAT may record that a moment after the shard has begun to serve
		}
		t.expect(is.Version == version, "a false failover: shard %d of %s was %+v, and is %+v",
			is.ID, is.Keyspace, was, is)
	}
}

// checkTransport fails if any connection of a client or of replication has fallen back.
func (t *trial) checkTransport() {
	if t.err != nil || t.Transport == verbs.Auto.String() || t.needs == ownNetwork {
		return
	}
	for _, node := range t.bed.status(t.ctx).Nodes {
		for transport, count := range node.Connections {
			t.expect(transport == t.Transport, "%s has taken %d connections over %s, not %s", node.Name, count, transport, t.Transport)
		}
	}
}

func (t *trial) cleanUp() {
	for _, f := range slices.Backward(t.cleanUps) {
		f()
	}
	t.cleanUps = nil
}
