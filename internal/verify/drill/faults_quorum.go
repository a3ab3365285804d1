package drill

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// A quorum read may be stale by so many silences, which outlasts a failover.
const staleSilences = 3

// counter is a key that one writer counts up, and that quorum readers are held to.
type counter struct {
	key   string
	bound time.Duration

	mu           sync.Mutex
	acknowledged []time.Duration // by value, from 1 on
	breach       error
	reads        []timedRead
	stalest      time.Duration
}

type timedRead struct{ began, took time.Duration }

func (c *counter) write(t *trial, db *client.Client) {
	c.mu.Lock()
	next := len(c.acknowledged) + 1
	c.mu.Unlock()
	if db.Set(t.load.ctx, []byte(c.key), strconv.AppendInt(nil, int64(next), 10)) == nil {
		c.mu.Lock()
		c.acknowledged = append(c.acknowledged, now())
		c.mu.Unlock()
	}
	time.Sleep(pace)
}

func (c *counter) read(t *trial, db *client.Client) {
	began := now()
	value, err := readNumber(t.load.ctx, db, c.key)
	took := now() - began
	defer time.Sleep(pace)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reads = append(c.reads, timedRead{began, took})
	switch known := int64(len(c.acknowledged)); {
	case err != nil:
		c.breach = cmp.Or(c.breach, err)
	case value < 0 || value > known+1:
		c.breach = fmt.Errorf("a quorum read gave %d, which nobody has written", value)
	case value < known:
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
	for _, r := range c.reads {
		if r.began >= since {
			took = append(took, r.took)
		}
	}
	slices.Sort(took)
	return took[len(took)*99/100].Round(time.Microsecond), slices.Max(took).Round(time.Microsecond)
}

// startCounter returns a counter with its writer and reader at work, and a function that waits for reads by quorum.
func (t *trial) startCounter(bound time.Duration) (_ *counter, byQuorum func()) {
	c := &counter{key: fmt.Sprint(t.load.prefix, "counter-", bound), bound: bound}
	reader, err := t.dialKeyspace(t.ctx, t.keyspace, client.WithQuorumReads(bound))
	t.err = cmp.Or(t.err, err)
	if err != nil {
		return c, func() {}
	}
	t.cleanUps = append(t.cleanUps, func() {
		_ = reader.Close()
		if c.breach != nil {
			t.err = c.breach
			t.result.BadKeys = 1
		}
		t.find("under a bound of %v, the stalest read was %v behind", bound, c.stalest.Round(time.Millisecond))
	})
	t.background(1, func(writer *client.Client) { c.write(t, writer) })
	t.background(1, func(*client.Client) { c.read(t, reader) })
	return c, func() {
		t.sitOut(t.Lease) // in which the reader finds a node that has come back
		before := reader.Stats().QuorumReads
		t.until("reads go by quorum", func() bool { return reader.Stats().QuorumReads > before+20 })
	}
}

func quorumRead(t *trial) {
	c, byQuorum := t.startCounter(max(staleSilences*t.Silence, 4*t.Lease))
	for i, role := range []string{"primary", "secondary"} {
		for verb, hit := range map[string]func(...string){"killed": t.kill, "frozen": t.freeze} {
			byQuorum()
			if t.err != nil {
				return
			}
			victim, began := t.shard().InSync[i], now()
			hit(victim)
			t.until("the others go on", func() bool { return !slices.Contains(t.shard().InSync, victim) })
			t.writesGoOn()
			byQuorum()
			p99, longest := c.latencies(began)
			t.find("with the %s %s: p99 %v, longest %v", role, verb, p99, longest)
			t.heal()
		}
	}
	t.cleanUp()
	t.leaveBehind()
}

// leaveBehind freezes two copies, whose memory then agrees on an old value, while the third takes writes alone.
// Then it stops that, so that only the bound keeps the reader from the two.
func (t *trial) leaveBehind() {
	setMinCopies := func(count int) {
		t.step(fmt.Sprint("set min-copies to ", count), func() error {
			_, err := t.control(t.ctx).Alter(t.ctx, cluster.Keyspace{Name: t.keyspace, MinCopies: count})
			return err
		})
	}
	setMinCopies(1)
	c, byQuorum := t.startCounter(2 * t.Lease)
	byQuorum()
	if t.err == nil {
		t.freeze(t.shard().InSync[:2]...)
	}
	t.until("the third goes on alone", func() bool { return len(t.shard().InSync) == 1 })
	t.writesGoOn()
	if t.err == nil {
		t.stop(t.shard().Primary)
	}
	t.sitOut(c.bound + t.Lease)
	t.heal()
	setMinCopies(2)
}
