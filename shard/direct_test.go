package shard

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

type writable struct {
	*primary
	keyspace cluster.Keyspace
	gone     map[uint32]bool
}

func newWritable(t *testing.T, limit uint64, eviction cluster.Eviction) *writable {
	w := &writable{primary: newPrimary(t), gone: map[uint32]bool{}}
	w.keyspace = cluster.Keyspace{
		Mode:      cluster.Cache,
		Eviction:  eviction,
		Memory:    limit,
		Lease:     cluster.DefaultLease,
		DirectSet: true,
	}
	w.stride = layout.DirectStride
	w.AllowDirectSet(w)
	w.place("here")
	return w
}

func (w *writable) place(copies ...string) {
	w.Configure(&w.keyspace, &cluster.Shard{Last: math.MaxUint32, Copies: copies})
}

func (w *writable) Allocate(size int) (Region, error) { return w.table.regions.allocate(size) }
func (w *writable) Gone(writer uint32) bool           { return w.gone[writer] }

func (*writable) Swap(r Region, offset int, compare, swap uint64) uint64 {
	return mem.CompareAndSwap(r.Bytes()[offset:], compare, swap)
}

// overwrite is a client's direct SET, a step at a time.
type overwrite struct {
	chunk, item layout.Item
	open, held  layout.Guardian
}

func (w *writable) find(key, value string) *overwrite {
	r := w.reader()
	require.True(w.t, r.Search([]byte(key), layout.HashKey([]byte(key)), w.table.index.buckets))
	content := layout.Content{Value: []byte(value)}
	o := &overwrite{chunk: w.table.arena.item(r.At), item: make(layout.Item, layout.ItemSize([]byte(key), &content))}
	o.item.Write([]byte(key), &content, r.Item.Version()+1, w.table.seed, r.At)
	o.open = layout.NewGuardian(r.Item.Version(), layout.Open)
	return o
}

func (o *overwrite) swap(compare, next layout.Guardian) bool {
	return mem.CompareAndSwap(o.chunk, uint64(compare), uint64(next)) == uint64(compare)
}

func (o *overwrite) lock(writer uint32) bool {
	o.held = o.open.LockedBy(writer)
	return o.swap(o.open, o.held)
}

func (o *overwrite) finish() (published bool) {
	sumAt, sum, restAt, rest := o.item.Overwritten()
	copy(o.chunk[sumAt:], sum)
	copy(o.chunk[restAt:], rest)
	return o.swap(o.held, layout.NewGuardian(o.item.Version(), layout.Open)) || !o.swap(o.held.Revoked(), 0)
}

func TestTheStoreSeesDirectSets(t *testing.T) {
	w := newWritable(t, 1<<20, cluster.PDLA)
	first := w.do(set("key", "10")).Version
	o := w.find("key", "20")
	require.True(t, o.lock(1))
	_, found := w.peek("key")
	require.False(t, found)
	reply, _ := w.submit(get("key"))
	require.Equal(t, wire.Busy, reply.Status)
	require.True(t, o.finish())
	require.Equal(t, "20", string(w.do(get("key")).Value))
	stale := wire.NewSet([]byte("key"), nil)
	stale.RequireVersion(first)
	require.Equal(t, wire.VersionMismatch, w.do(stale).Status)

	// From a decision on the value until the last write that rests on it, nobody can change that.
	w.do(set("key", "30"))
	o = w.find("key", "40")
	for range 2 {
		w.submit(wire.Request{Op: wire.OpIncr, Key: []byte("key"), B: 1})
	}
	require.False(t, o.lock(1))
	require.NoError(t, w.Apply(&w.uncommitted[0]))
	require.False(t, w.find("key", "40").lock(1))
	w.uncommitted = w.uncommitted[1:]
	w.commit()
	require.Equal(t, map[string]string{"key": "32"}, w.content())
	require.True(t, w.find("key", "40").lock(1))
}

func TestAStalledWriterLosesItsKeyAndHarmsNoOther(t *testing.T) {
	for _, dies := range []bool{false, true} {
		w := newWritable(t, 1<<20, cluster.PDLA)
		w.do(set("key", "old"))
		o, began := w.find("key", "new"), w.now
		require.True(t, o.lock(7))
		for reply, _ := w.submit(get("key")); reply.Status != wire.NotFound; reply, _ = w.submit(get("key")) {
			w.advance(10 * time.Millisecond)
		}
		require.Equal(t, cluster.DefaultLease, w.now.Sub(began))

		want := map[string]string{}
		for i := range 900 {
			w.advance(time.Second)
			w.Upkeep(w.now, w)
			want[fmt.Sprintf("%03d", i)] = "abc"
			w.do(set(fmt.Sprintf("%03d", i), "abc"))
		}
		require.EqualValues(t, 1, w.Usage().SetAside)
		if w.gone[7] = dies; !dies {
			require.False(t, o.finish())
		}
		w.settle()
		require.Zero(t, w.Usage().SetAside)
		require.Equal(t, want, w.content())
		w.checkBooks()
	}
}

// The bytes that a writer is about to swap may turn up in any later value.
func TestAWriterThatPausedBeforeItsLockFindsNoValueThere(t *testing.T) {
	w := newWritable(t, 4<<20, cluster.PDLA)
	w.do(set("aaa", "old"))
	w.do(set("key", "old"))
	o := w.find("key", "new")
	w.do(del("aaa"))
	w.do(del("key"))
	w.settle()
	w.do(set("8 bytes!", strings.Repeat(string(binary.LittleEndian.AppendUint64(nil, uint64(o.open))), 100)))
	require.False(t, o.lock(1))
}

func TestACopyMissesNoDirectSet(t *testing.T) {
	w := newWritable(t, 1<<20, cluster.PDLA)
	for _, key := range []string{"done", "late", "locked"} {
		w.do(set(key, "old"))
	}
	done, late, locked := w.find("done", "new"), w.find("late", "new"), w.find("locked", "new")
	w.place("here", "there")
	require.True(t, done.lock(1) && done.finish() && locked.lock(1))
	other := newWritable(t, 1<<20, cluster.PDLA)
	records, _ := w.Snapshot()(nil, 1<<20)
	require.NoError(t, record.Each(records, other.Apply))
	require.False(t, late.lock(1) || locked.finish())
	require.Equal(t, map[string]string{"done": "new", "late": "old"}, other.content())
	require.Equal(t, other.content(), w.content())
	w.do(set("done", "end"))
	require.False(t, w.find("done", "new").lock(1))
}

func TestMemoryFollowsTheDataPastAFrozenWriter(t *testing.T) {
	const limit = 8 << 20
	w := newWritable(t, limit, cluster.Recency)
	for i := range 50_000 {
		w.do(set(fmt.Sprint(i), strings.Repeat("s", 100)))
	}
	require.True(t, w.find("49999", "").lock(1))
	for i := range 2000 {
		w.advance(time.Millisecond)
		w.do(set(fmt.Sprint("large", i), strings.Repeat("l", 10_000)))
		w.Upkeep(w.now, w)
	}
	w.settle()
	w.checkBooks()
	require.Greater(t, w.Usage().DataBytes, int64(limit*8/10))
	require.Less(t, w.Usage().ResidentBytes, int64(limit*5/4))
}

func TestRecencyEvictsTheOldestTierButWhatIsStamped(t *testing.T) {
	w := newWritable(t, 1<<20, cluster.Recency)
	key, next := func(i int) string { return fmt.Sprintf("%06d", i) }, 0
	for ; w.Usage().Evictions == 0; next++ {
		w.advance(time.Millisecond)
		if w.do(set(key(next), "value")); next == 5000 {
			w.find(key(3), "").chunk.SetStamp(uint32(w.clock.reading))
		}
	}
	before := w.table.cache.bar()
	w.settle()
	evicted, held := int(w.Usage().Evictions), w.content()
	require.InDelta(t, next/tierDivisor, evicted, float64(next/tierDivisor/3))
	for i := range next {
		_, has := held[key(i)]
		require.Equal(t, i == 3 || i > evicted, has, i)
	}
	require.True(t, w.table.cache.bar().Passed(uint8(before)))
	require.False(t, w.table.cache.bar().Passed(uint8(before)+1) || w.table.cache.bar().Passed(before.Newest()))
	w.checkBooks()
}
