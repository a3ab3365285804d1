package drill

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

func quorumRead(t *trial) {
	loseEachRoleUnderQuorumReads(t)
	t.cleanUp()
	leaveTwoCopiesBehind(t)
}

// loseEachRoleUnderQuorumReads measures how long quorum reads take while a copy is killed or frozen.
func loseEachRoleUnderQuorumReads(t *trial) {
	bound := max(3*t.config.Silence, 4*t.config.Lease) // This outlasts a failover.
	counter := startCounter(t, bound)
	ways := map[string]takeOut{"killed": t.processes.kill, "frozen": t.processes.freeze}
	for i, role := range []string{"primary", "secondary"} {
		for way, takeOut := range ways {
			awaitQuorumReads(t, counter)
			if t.failed() {
				return
			}
			victim := t.observer.shard().InSync[i]
			began := now()
			takeOut(victim)
			t.waitUntil("the others go on", func() bool { return !t.observer.isInSync(victim) })
			t.traffic.awaitWrite()
			awaitQuorumReads(t, counter)
			p99, longest := counter.latencies(began)
			t.noteFinding("with the %s %s: p99 %v, longest %v", role, way, p99, longest)
			t.heal()
		}
	}
}

// leaveTwoCopiesBehind freezes two copies, whose memory then agrees on an old value, while the third takes writes
// alone. Then it stops the third, so that only the bound on staleness keeps the reader from the frozen two.
func leaveTwoCopiesBehind(t *trial) {
	setMinCopies(t, 1)
	counter := startCounter(t, 2*t.config.Lease)
	awaitQuorumReads(t, counter)
	if !t.failed() {
		t.processes.freeze(t.observer.shard().InSync[:2]...)
	}
	t.waitUntil("the third goes on alone", func() bool { return len(t.observer.shard().InSync) == 1 })
	t.traffic.awaitWrite()
	if !t.failed() {
		t.processes.stop(t.observer.shard().Primary)
	}
	t.wait(counter.bound + t.config.Lease)
	t.heal()
	setMinCopies(t, 2)
}

func setMinCopies(t *trial, count int) {
	t.operator.alter(fmt.Sprint("set min-copies to ", count), cluster.Keyspace{MinCopies: count})
}

// startCounter has a counter written and read until the clean-up, which reports what the reader has found.
func startCounter(t *trial, bound time.Duration) *counter {
	c := &counter{key: t.load.keyNamed(fmt.Sprint("counter-", bound)), bound: bound}
	reader, err := t.cluster.dial(t.ctx, t.keyspace.Name, client.WithQuorumReads(bound))
	if err != nil {
		t.check(err)
		return c
	}
	c.reader = reader
	t.onCleanUp(func() {
		_ = reader.Close()
		if c.breach != nil {
			t.err = c.breach // It replaces any earlier failure, which matters less.
			t.result.BadKeys = 1
		}
		t.noteFinding("under a bound of %v, the stalest read was %v behind", bound, c.stalest.Round(time.Millisecond))
	})
	t.traffic.runInBackground(1, func(writer *client.Client) {
		c.write(t.load.ctx, writer)
		time.Sleep(pace)
	})
	t.traffic.runInBackground(1, func(*client.Client) {
		c.read(t.load.ctx)
		time.Sleep(pace)
	})
	return c
}

func awaitQuorumReads(t *trial, c *counter) {
	const reads = 20
	if t.failed() {
		return
	}
	t.wait(t.config.Lease) // In this time the reader finds a node that has come back.
	before := c.reader.Stats().QuorumReads
	t.waitUntil("reads go by quorum", func() bool { return c.reader.Stats().QuorumReads > before+reads })
}

// counter is a key that one writer counts up from 1, while one reader reads it by quorum. Such reads are not
// linearizable, so they stay out of the history. Instead, the value that a read finds tells how stale it is.
type counter struct {
	key    string
	bound  time.Duration // on staleness
	reader *client.Client

	mu sync.Mutex // guards the fields below
	// acknowledged[i] is when the write was acknowledged that replaced the value i.
	acknowledged []time.Duration
	reads        []timedRead
	stalest      time.Duration
	breach       error
}

type timedRead struct{ began, took time.Duration }

func (c *counter) write(ctx context.Context, db *client.Client) {
	c.mu.Lock()
	next := strconv.Itoa(len(c.acknowledged) + 1)
	c.mu.Unlock()
	if err := db.Set(ctx, []byte(c.key), []byte(next)); err != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.acknowledged = append(c.acknowledged, now())
}

func (c *counter) read(ctx context.Context) {
	began := now()
	value, err := readNumber(ctx, c.reader, c.key)
	took := now() - began

	c.mu.Lock()
	defer c.mu.Unlock()
	c.reads = append(c.reads, timedRead{began: began, took: took})
	latest := int64(len(c.acknowledged))
	switch {
	case err != nil:
		c.breach = cmp.Or(c.breach, err)
	case value < 0 || value > latest+1: // One more write may be under way.
		c.breach = fmt.Errorf("a quorum read gave %d, which nobody has written", value)
	case value < latest:
		c.stalest = max(c.stalest, began-c.acknowledged[value])
		if c.stalest > c.bound {
			c.breach = fmt.Errorf("a quorum read was stale by %v, and the bound is %v", c.stalest, c.bound)
		}
	}
}

// latencies returns the 99th percentile and the longest of the reads that have begun since a time.
func (c *counter) latencies(since time.Duration) (p99, longest time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	took := []time.Duration{0}
	for _, read := range c.reads {
		if read.began >= since {
			took = append(took, read.took)
		}
	}
	slices.Sort(took)
	p99 = took[len(took)*99/100]
	longest = slices.Max(took)
	return p99.Round(time.Microsecond), longest.Round(time.Microsecond)
}
