package shard

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func TestStoreAgreesWithAMap(t *testing.T) {
	for seed := range uint64(6) {
		p, model, random := newPrimary(t), map[string]string{}, rand.New(rand.NewPCG(seed, 0))
		pointers := map[string]layout.Pointer{}
		for step := range 30_000 {
			key, deleting := fmt.Sprint(random.IntN(6000)), step/10_000 == 1
			want, exists := model[key]
			switch op := random.IntN(10); {
			case op < 2 || (op < 6 && deleting):
				require.Equal(t, exists, p.do(del(key)).Status == wire.OK)
				delete(model, key)
			case op < 7:
				model[key] = strings.Repeat(fmt.Sprint(step), random.IntN(1+1<<random.IntN(14))/8)
				require.Equal(t, wire.OK, p.do(set(key, model[key])).Status)
			default:
				if r := p.reader(); r.Follow([]byte(key), pointers[key]) {
					require.True(t, exists && want == string(r.Item.Value()), "an old pointer to %s", key)
				}
				reply := p.do(get(key))
				value, found := p.peek(key)
				require.True(t, exists == (reply.Status == wire.OK) && want == string(reply.Value), "a get of %s", key)
				require.True(t, exists == found && want == value, "a search for %s", key)
				pointers[key] = reply.Pointer
				p.advance(10 * time.Millisecond)
				p.Upkeep(p.now, nil)
			}
		}
		require.Equal(t, model, p.content())

		for key := range model {
			p.do(del(key))
		}
		p.settle()
		require.Zero(t, p.table.budget.itemBytes)
		require.Zero(t, p.table.index.overflows)
		require.Zero(t, p.table.leases.breaches)
		require.Zero(t, p.table.arena.needed, "every page is free again")
	}
}

func TestArenaNeverOverlapsChunks(t *testing.T) {
	a, random := &newPrimary(t).table.arena, rand.New(rand.NewPCG(1, 2))
	var held []layout.Pointer
	marks := map[layout.Pointer]byte{}
	for step := range 20_000 {
		if i := random.IntN(len(held) + 100); i < len(held)/2 {
			p := held[i]
			chunk := a.chunk(p)
			marked := strings.Count(string(chunk), string(rune(marks[p])))
			require.Equal(t, len(chunk), marked, "a chunk was overwritten")
			a.free(p)
			held[i], held = held[len(held)-1], held[:len(held)-1]
			continue
		}
		p, err := a.allocate(layout.ClassOf(random.IntN(1 << random.IntN(18))))
		require.NoError(t, err)
		held, marks[p] = append(held, p), byte(step%128)
		copy(a.chunk(p), strings.Repeat(string(rune(marks[p])), p.Class().Size()))
	}
}

func TestNoMemoryChangesNothing(t *testing.T) {
	p := newPrimary(t)
	p.do(set("key", "old"))
	p.noMemory = true
	p.submit(set("key", strings.Repeat("x", 4<<20)))
	require.Error(t, p.Apply(&p.uncommitted[0]))
	require.Equal(t, map[string]string{"key": "old"}, p.content())
	p.noMemory = false
	p.commit()
	require.Len(t, p.content()["key"], 4<<20)
}

func TestScanSeesEachLastingKeyOnceWhileTheIndexChanges(t *testing.T) {
	small, large := newPrimary(t), newPrimary(t)
	for i := range 3000 {
		small.do(set(fmt.Sprint("lasting", i), ""))
		large.do(set(fmt.Sprint("lasting", i), ""))
		large.do(set(fmt.Sprint("other", 2*i), ""))
		large.do(set(fmt.Sprint("other", 2*i+1), ""))
	}
	seen := map[string]int{}
	for cursor, step := int64(0), 0; step == 0 || cursor != 0; step++ {
		reply := []*primary{small, large}[step%2].do(wire.Request{Op: wire.OpScan, A: cursor, B: 5})
		layout.EachField(reply.Value, func(key, _ []byte) bool { seen[string(key)]++; return true })
		cursor = reply.Result
		for i := range 10 {
			small.do(set(fmt.Sprint("new", step, "-", i), ""))
			large.do(del(fmt.Sprint("other", 10*step+i)))
		}
	}
	for i := range 3000 {
		require.Equal(t, 1, seen[fmt.Sprint("lasting", i)], i)
	}
}

func TestSnapshotAndLogGiveTheSameStore(t *testing.T) {
	from, to, random := newPrimary(t), newPrimary(t), rand.New(rand.NewPCG(3, 4))
	change := func() {
		if key := fmt.Sprint(random.IntN(4000)); random.IntN(4) == 0 {
			from.do(del(key))
		} else {
			from.do(set(key, fmt.Sprint(from.end)))
		}
	}
	for range 2000 {
		change()
	}
	from.do(wire.Request{Op: wire.OpIncr, Key: []byte("n"), B: 5, Caller: 77, Number: 3})
	from.committed = nil
	for next, done := from.Snapshot(), false; !done; {
		var piece []byte
		piece, done = next(nil, 1000)
		require.NoError(t, record.Each(piece, to.Apply))
		for range 20 {
			change()
		}
	}
	to.uncommitted = from.committed
	to.commit()
	require.Equal(t, from.content(), to.content())
	require.Equal(t, from.callers, to.callers)
}

func TestItemLeasesGrowWithPopularityAndHoldMemory(t *testing.T) {
	p := newPrimary(t)
	p.do(set("hot", "1"))
	var terms []uint8
	var reply wire.Reply
	for range 200 {
		if reply = p.do(get("hot")); len(terms) == 0 || terms[len(terms)-1] != reply.ItemLease {
			terms = append(terms, reply.ItemLease)
		}
	}
	require.Equal(t, []uint8{1, 10, 19, 28, 37, 46, 55, 64}, terms)

	p.do(set("hot", "2"))
	require.False(t, p.reader().Follow([]byte("hot"), reply.Pointer), "the guardian is dead at once")
	for range maxTerm {
		p.advance(time.Second)
		p.Upkeep(p.now, nil)
		p.do(set(fmt.Sprint(p.now%1000), "3"))
		require.Equal(t, "1", string(p.table.arena.item(reply.Pointer).Value()), "its memory stays as it is")
	}
	p.advance(time.Second)
	p.Upkeep(p.now, nil)
	require.Zero(t, p.Usage().LeasedBytes)
	require.Zero(t, p.Usage().LeaseBreaches)
}

func TestItemLeasesAreShortUnderPressure(t *testing.T) {
	p := newPrimary(t).limited(1<<20, "")
	for i := 0; p.do(set(fmt.Sprint(i), strings.Repeat("x", 1000))).Status == wire.OK; {
		i++
	}
	for range 200 {
		p.do(get("0"))
	}
	require.EqualValues(t, ranks, p.do(get("0")).ItemLease)
}

func TestLeasesAreBrokenOnlyAtTheLimit(t *testing.T) {
	const limit = 1 << 20
	p := newPrimary(t).limited(limit, "")
	for range 5000 {
		require.Equal(t, wire.OK, p.do(set("key", strings.Repeat("x", 1000))).Status)
		p.do(get("key"))
		usage := p.Usage()
		require.LessOrEqual(t, usage.ResidentBytes, int64(limit))
		require.True(t, usage.LeaseBreaches == 0 || usage.ResidentBytes+pageSize > limit)
	}
	require.NotZero(t, p.Usage().LeaseBreaches)
}

func TestFullStoreRefusesGrowthOnly(t *testing.T) {
	p, value := newPrimary(t), strings.Repeat("x", 100)
	p.limited(64<<10, "")
	count := 0
	for {
		reply, _ := p.submit(set(fmt.Sprint(count), value))
		if reply.Status != wire.OK {
			break
		}
		count++ // pending writes count too
	}
	p.commit()
	require.Len(t, p.content(), count)
	require.LessOrEqual(t, p.table.budget.itemBytes, int64(64<<10))
	require.Equal(t, wire.Full, p.do(set("0", value+value)).Status)
	require.Equal(t, wire.OK, p.do(set("0", strings.ToUpper(value))).Status)
	for i := range count / 2 {
		require.Equal(t, wire.OK, p.do(del(fmt.Sprint(i))).Status)
	}
	require.Equal(t, wire.OK, p.do(set("new", value)).Status)
}

func TestExpiryGoesThroughTheLog(t *testing.T) {
	p := newPrimary(t)
	for i := range 5000 {
		req := set(fmt.Sprint(i), "v")
		req.A = 1000
		p.do(req)
	}
	p.advance(999 * time.Millisecond)
	require.Equal(t, wire.OK, p.do(get("0")).Status)
	p.advance(time.Millisecond)
	p.SetTime(p.now, 1) // the wall clock is set back
	reply, after := p.submit(get("0"))
	require.Equal(t, wire.NotFound, reply.Status)
	require.Equal(t, p.end, after, "the answer waits for the record")
	require.Equal(t, record.Delete, p.uncommitted[0].Kind)

	for p.commit(); p.table.expiring > 0; p.commit() {
		p.advance(p.Upkeep(p.now, p).Sub(p.now))
	}
	require.Empty(t, p.content(), "the others go without being read")
}
