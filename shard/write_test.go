package shard

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func TestPendingWritesAreSeenByWritesAlone(t *testing.T) {
	p := newPrimary(t)
	p.do(set("key", "1"))
	_, first := p.submit(set("key", "5"))
	_, _ = p.submit(set("new", "1"))

	reply, after := p.submit(get("key"))
	require.Equal(t, "1", string(reply.Value))
	require.Zero(t, after)
	_, found := p.peek("new")
	require.False(t, found)

	absent := set("key", "6")
	absent.Flags = wire.IfAbsent
	reply, after = p.submit(absent)
	require.Equal(t, wire.Exists, reply.Status)
	require.Equal(t, first, after, "an answer that rests on a pending write waits for it")

	reply, _ = p.submit(wire.Request{Op: wire.OpIncr, Key: []byte("key"), B: 2})
	require.EqualValues(t, 7, reply.Result)

	p.DropPending()
	reply, _ = p.submit(wire.Request{Op: wire.OpIncr, Key: []byte("key"), B: 2})
	require.EqualValues(t, 3, reply.Result)
}

func TestRetryAppliesOnce(t *testing.T) {
	p := newPrimary(t)
	incr := wire.Request{Op: wire.OpIncr, Key: []byte("n"), B: 1, Caller: 9, Number: 4}
	first, position := p.submit(incr)
	again, after := p.submit(incr)
	first.Recalled = true
	require.Equal(t, first, again)
	require.Equal(t, position, after)
	p.commit()
	require.Equal(t, first, p.do(incr))

	incr.Number = 5
	require.EqualValues(t, 2, p.do(incr).Result)
	incr.Number = 4
	require.Equal(t, wire.Forgotten, p.do(incr).Status, "a straggler")
	require.Equal(t, "2", p.content()["n"])
}

func TestFirstAttemptCannotSucceedAfterItsRetryHasFailed(t *testing.T) {
	p := newPrimary(t)
	p.do(set("lock", "theirs"))
	attempt := set("lock", "ours")
	attempt.Flags = wire.IfAbsent
	attempt.Caller = 9
	attempt.Number = 1
	retry := attempt
	retry.Flags |= wire.Retry
	require.Equal(t, wire.Exists, p.do(retry).Status)
	p.do(del("lock"))
	require.Equal(t, wire.Exists, p.do(attempt).Status)
	require.Empty(t, p.content())
}

func TestForgottenCallerIsToldSo(t *testing.T) {
	p := newPrimary(t)
	incr := wire.Request{Op: wire.OpIncr, Key: []byte("n"), B: 1, Number: 1, Seen: p.end}
	for incr.Caller = 1; incr.Caller <= maxCallers+1; incr.Caller++ {
		p.do(incr)
	}
	p.Upkeep(p.now, p)
	p.commit()
	require.LessOrEqual(t, len(p.callers.last), maxCallers/2+1)

	incr.Caller = maxCallers
	require.EqualValues(t, maxCallers, p.do(incr).Result, "a recent caller is remembered")
	incr.Caller = 1
	reply := p.do(incr)
	require.Equal(t, wire.Forgotten, reply.Status)
	incr.Number, incr.Seen = 2, reply.Version
	require.EqualValues(t, maxCallers+2, p.do(incr).Result, "its next write goes through")
}

func TestIncrTakesOnlyPlainIntegers(t *testing.T) {
	p := newPrimary(t)
	for value, want := range map[string]wire.Status{
		"0": wire.OK, "-7": wire.OK, "9223372036854775806": wire.OK, "9223372036854775807": wire.Overflow,
		"": wire.NotInteger, "+1": wire.NotInteger, "01": wire.NotInteger, "1 2": wire.NotInteger,
		"1.0": wire.NotInteger, "-0": wire.NotInteger, "9223372036854775808": wire.NotInteger,
	} {
		p.do(set("n", value))
		require.Equal(t, want, p.do(wire.Request{Op: wire.OpIncr, Key: []byte("n"), B: 1}).Status, "%q", value)
	}
	p.do(set("n", "-1"))
	require.Equal(t, wire.Overflow, p.do(wire.Request{Op: wire.OpIncr, Key: []byte("n"), B: math.MinInt64}).Status)
}

func fields(pairs ...string) (encoded []byte) {
	for i := 0; i < len(pairs); i += 2 {
		encoded = layout.AppendField(encoded, []byte(pairs[i]), []byte(pairs[i+1]))
	}
	return encoded
}

func TestHashKeepsItsOrderAndGoesWithItsLastField(t *testing.T) {
	p, key := newPrimary(t), []byte("h")
	require.EqualValues(t, 2, p.do(wire.NewHSet(key, fields("z", "1", "a", "2", "z", "3"))).Result)
	require.EqualValues(t, 1, p.do(wire.Request{Op: wire.OpHSet, Key: key, Value: fields("m", "4", "a", "")}).Result)
	require.Equal(t, string(fields("z", "3", "a", "", "m", "4")), p.content()["h"])

	require.Equal(t, wire.Malformed, p.do(wire.Request{Op: wire.OpHSet, Key: key, Value: []byte{5, 'x'}}).Status)
	require.Zero(t, p.do(wire.Request{Op: wire.OpHDel, Key: key, Value: fields("none", "")}).Result)
	require.EqualValues(t, 3, p.do(wire.NewHDel(key, fields("a", "", "m", "", "z", "", "a", ""))).Result)
	require.Empty(t, p.content())
}
