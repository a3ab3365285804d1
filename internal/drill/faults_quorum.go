package drill

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/cluster"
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
		if c.stalest = max(c.stalest, began-c.acknowledged[value]); c.stalest > c.bound {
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

func quorumRead(t *trial) {
	c := &counter{key: t.load.prefix + "counter", bound: staleSilences * t.Silence}
	reader, err := t.dialKeyspace(t.ctx, t.keyspace, client.WithQuorumReads(c.bound))
	if t.err = err; err != nil {
		return
	}
	t.cleanUps = append(t.cleanUps, func() { _ = reader.Close() })
	t.background(1, func(writer *client.Client) { c.write(t, writer) })
	t.background(1, func(*client.Client) { c.read(t, reader) })
	byQuorum := func() {
		before := reader.Stats().QuorumReads
		t.until("reads go by quorum", func() bool { return reader.Stats().QuorumReads > before+20 })
	}

	for _, role := range []int{0, 1} {
		for verb, hit := range map[string]func(...string){"killed": t.kill, "frozen": t.freeze} {
			// The reader has to find the node that came back, before it can do without another.
			t.sitOut(t.Lease)
			if byQuorum(); t.err != nil {
				return
			}
			victim, began := t.shard().InSync[role], now()
			hit(victim)
			t.until("the others go on", func() bool { return !slices.Contains(t.shard().InSync, victim) })
			t.writesGoOn()
			t.sitOut(t.Lease)
			byQuorum()
			p99, longest := c.latencies(began)
			t.find("with the %s %s: p99 %v, longest %v", []string{"primary", "secondary"}[role], verb, p99, longest)
			t.heal()
		}
	}
	t.leaveBehind(c.bound)
	if t.cleanUp(); c.breach != nil {
		t.err, t.result.BadKeys = c.breach, 1
	}
	t.find("the stalest read was %v behind; the bound is %v", c.stalest.Round(time.Millisecond), c.bound)
}

// leaveBehind freezes two copies, whose memory then agrees on an old value, while the third takes writes alone.
func (t *trial) leaveBehind(bound time.Duration) {
	setMinCopies := func(count int) {
		t.step(fmt.Sprint("set min-copies to ", count), func() error {
			_, err := t.control(t.ctx).Alter(t.ctx, cluster.Keyspace{Name: t.keyspace, MinCopies: count})
			return err
		})
	}
	setMinCopies(1)
	if t.sitOut(t.Lease); t.err == nil {
		t.freeze(t.shard().InSync[:2]...)
	}
	t.sitOut(t.Lease)
	t.writesGoOn()
	t.sitOut(bound + t.Lease)
	t.heal()
	setMinCopies(2)
}
