package replica

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

type heapRegion []byte

func (heapRegion) Key() verbs.Key   { return 1 }
func (r heapRegion) Bytes() []byte  { return r }
func (heapRegion) Prepare(int, int) {}
func (heapRegion) Close()           {}

// lone is the only copy of a shard, its disk, and its client.
type lone struct {
	replica *Replica
	now     clock.Instant
	writes  uint64
	status  wire.Status // of the last reply

	timePerByte time.Duration // of the disk
	storedAt    clock.Instant // 0 while the disk is idle
}

func newLone() *lone {
	l := &lone{now: clock.Instant(time.Hour)}
	self := cluster.Member{Node: "one"}
	id := cluster.ShardID{Keyspace: 1}
	store := shard.New(func(size int) (shard.Region, error) { return make(heapRegion, size), nil }, 1)
	l.replica = New(id, store, replication.Options{Self: self, Silence: replication.DefaultSilence, Host: l})
	keyspace := cluster.Keyspace{ID: id.Keyspace, Mode: cluster.Store, Durability: cluster.Async}
	config := cluster.Shard{
		ID:      id,
		Last:    math.MaxUint32,
		Epoch:   1,
		Primary: self.Node,
		Copies:  []string{self.Node},
		InSync:  []cluster.Member{self},
	}
	l.replica.Configure(l.now, &cluster.View{
		Catalog: cluster.Catalog{Keyspaces: []cluster.Keyspace{keyspace.WithDefaults(1, 1)}},
		Shards:  []cluster.Shard{config},
	})
	for l.replica.Lease(l.now) == 0 {
		l.tick()
	}
	return l
}

func (*lone) Dial(replication.Peer, uint32) {}

func (l *lone) Store(batch *record.Batch) {
	l.storedAt = l.now
	for _, run := range batch.Log {
		l.storedAt = l.storedAt.Add(time.Duration(len(run)) * l.timePerByte)
	}
}

func (l *lone) Reply(reply *wire.Reply) { l.status = reply.Status }

func (l *lone) wall() int64 { return time.Duration(l.now).Milliseconds() }

// tick lets a millisecond pass.
func (l *lone) tick() {
	l.now = l.now.Add(time.Millisecond)
	if l.storedAt != 0 && l.now >= l.storedAt {
		l.storedAt = 0
		l.replica.Stored(l.now, nil)
	}
	for again := true; again; {
		again = l.replica.Step(l.now, l.wall()) <= l.now
	}
}

func (l *lone) set(wall int64, key string, ttl time.Duration) wire.Status {
	l.writes++
	l.status = wire.OK // unless it is refused at once
	req := wire.Request{Op: wire.OpSet, Caller: 1, Number: l.writes, Key: []byte(key), A: ttl.Milliseconds()}
	l.replica.Handle(l.now, wall, &req, l)
	return l.status
}

func TestExpiryDoesNotOutrunASlowDisk(t *testing.T) {
	l := newLone()
	for i := range 100_000 {
		require.Equal(t, wire.OK, l.set(l.wall(), fmt.Sprint(i), time.Second))
		if i%500 == 0 {
			l.tick()
		}
	}
	for range 500 {
		l.tick()
	}
	l.timePerByte = time.Microsecond
	for began := l.now; l.replica.Store.Usage().Expiring > 0; l.tick() {
		require.Equal(t, wire.OK, l.set(l.wall(), "probe", 0), "after %v", l.now.Sub(began))
		require.Less(t, l.now.Sub(began), time.Minute)
	}
}

func TestPrimaryDoesNotBeginToServeWithoutTheTime(t *testing.T) {
	l := newLone()
	l.replica.Store.DropPending() // as at an election
	require.Equal(t, wire.Busy, l.set(0, "key", time.Second))
	require.Equal(t, wire.OK, l.set(l.wall(), "key", time.Second))
	require.Equal(t, wire.OK, l.set(0, "key", time.Second), "once its clock runs, it can do without")
}
