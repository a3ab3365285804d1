package history

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

// at places an operation at so many milliseconds, for the length of one.
func at(call time.Duration, op Op) Op { return during(call, call+1, op) }

func during(call, end time.Duration, op Op) Op {
	op.Call = call * ms
	op.Return = end * ms
	return op
}

func set(value int64) Op { return Op{Kind: Set, Value: value} }
func get(value int64) Op { return Op{Kind: Get, Value: value} }

// A verdict gives a start, and ways to go on that must be accepted and rejected.
type verdict struct {
	forgetful          bool
	start              []Op
	accepted, rejected map[string][]Op
}

func (v verdict) check(t *testing.T) {
	t.Helper()
	for name, ops := range v.accepted {
		require.Empty(t, Check(slices.Concat(v.start, ops), v.forgetful), name)
	}
	for name, ops := range v.rejected {
		breaches := Check(slices.Concat(v.start, ops), v.forgetful)
		require.Len(t, breaches, 1, name)
		require.ErrorContains(t, breaches[0], "is not linearizable", name)
	}
}

func TestRegister(t *testing.T) {
	unknown := at(20, Op{Kind: Incr, Unknown: true})
	verdict{
		start: []Op{at(0, set(10)), at(10, set(20))},
		accepted: map[string][]Op{
			"an unknown write happens late":  {unknown, at(30, get(20)), at(40, get(21))},
			"an unknown write never happens": {unknown, at(30, get(20))},
		},
		rejected: map[string][]Op{
			"a stale read":                   {at(20, get(10))},
			"a lost key":                     {at(20, get(Absent))},
			"an unknown write happens twice": {unknown, at(30, get(22))},
			"a key that exists is set":       {at(20, Op{Kind: SetIfAbsent, Value: 30, Done: true})},
			"a delete misses":                {at(20, Op{Kind: Delete})},
		},
	}.check(t)
}

func TestTimeToLive(t *testing.T) {
	verdict{
		start: []Op{at(0, Op{Kind: Set, Value: 10, TTL: time.Second, Late: 200 * ms})},
		accepted: map[string][]Op{
			"a fast clock":          {at(950, get(Absent))},
			"a slow clock":          {at(1250, get(10)), at(1260, get(Absent))},
			"a set ends the expiry": {at(10, set(20)), at(5000, get(20))},
			"so does a persist":     {at(10, Op{Kind: Expire, Done: true}), at(5000, get(10))},
			"a counter starts anew": {at(1000, Op{Kind: Incr, Value: 1}), at(5000, get(1))},
		},
		rejected: map[string][]Op{
			"gone early":                 {at(940, get(Absent))},
			"seen late":                  {at(1260, get(10))},
			"back again":                 {at(1000, get(Absent)), at(1010, get(10))},
			"an incr ends the expiry":    {at(10, Op{Kind: Incr, Value: 11}), at(2000, get(11))},
			"revived by a persist":       {at(2000, Op{Kind: Expire, Done: true})},
			"gone despite a longer life": {at(10, Op{Kind: Expire, TTL: time.Hour, Done: true}), at(2000, get(Absent))},
			"early, by an unknown write": {at(10, Op{Kind: Incr, Unknown: true}), at(20, get(1))},
		},
	}.check(t)
}

func TestTimeToLiveOfAnUnknownWrite(t *testing.T) {
	verdict{
		start:    []Op{at(0, Op{Kind: Set, Value: 10, TTL: time.Second, Unknown: true}), at(5000, get(10))},
		accepted: map[string][]Op{"it may have just happened": {at(6000, get(10))}},
		rejected: map[string][]Op{"it had happened when it was seen": {at(6100, get(10))}},
	}.check(t)
}

func TestDeadline(t *testing.T) {
	verdict{
		start:    []Op{during(0, 500, Op{Kind: Set, Value: 10, Deadline: time.Second, Early: 100 * ms})},
		accepted: map[string][]Op{"early": {at(850, get(Absent))}, "late": {at(1050, get(10))}},
		rejected: map[string][]Op{"too early": {at(840, get(Absent))}, "too late": {at(1060, get(10))}},
	}.check(t)
}

func TestHash(t *testing.T) {
	all := func(fields Fields) Op { return Op{Kind: HGetAll, Fields: fields} }
	verdict{
		start: []Op{at(0, Op{Kind: HSet, Value: 10}), at(10, Op{Kind: HIncr, Field: 1, Value: 1})},
		accepted: map[string][]Op{
			"reads": {at(20, all(Fields{10, 1})), at(30, Op{Kind: HGet, Field: 2})},
			"it goes with its last field": {
				at(20, Op{Kind: HDel, Done: true}), at(30, Op{Kind: HDel, Field: 1, Done: true}),
				at(40, Op{Kind: Delete}),
			},
			"it expires whole": {
				at(20, Op{Kind: Expire, TTL: 100 * ms, Done: true}), at(30, Op{Kind: HSet, Value: 20}),
				at(200, all(Fields{})),
			},
		},
		rejected: map[string][]Op{
			"a field is lost":           {at(20, all(Fields{0, 1}))},
			"another field is read":     {at(20, Op{Kind: HGet, Field: 1, Value: 10})},
			"a field outlives a delete": {at(20, Op{Kind: Delete, Done: true}), at(30, Op{Kind: HGet, Value: 10})},
			"a sum is wrong":            {at(20, Op{Kind: HIncr, Field: 1, Value: 3})},
			"a missing field is found":  {at(20, Op{Kind: HDel, Field: 2, Done: true})},
			"a torn read": {
				during(15, 50, all(Fields{10, 2})), at(20, Op{Kind: HSet, Value: 20}),
				at(30, Op{Kind: HIncr, Field: 1, Value: 2}),
			},
		},
	}.check(t)
}

func TestVersions(t *testing.T) {
	swap := func(ifVersion uint64, done bool) Op {
		return Op{Kind: CompareAndSet, Value: 30, IfVersion: ifVersion, Done: done}
	}
	setAs := func(version uint64) Op { return Op{Kind: Set, Value: 20, Version: version} }
	verdict{
		start: []Op{at(0, set(10)), at(10, Op{Kind: Get, Value: 10, Version: 5})},
		accepted: map[string][]Op{
			"a match":    {at(20, swap(5, true)), at(30, get(30))},
			"a mismatch": {at(20, set(20)), at(30, swap(5, false)), at(40, get(20))},
		},
		rejected: map[string][]Op{
			"a match is refused":          {at(20, swap(5, false))},
			"an old version passes":       {at(20, set(10)), at(30, swap(5, true))},
			"two pass with one version":   {at(20, swap(5, true)), at(20, swap(5, true))},
			"a version changes by itself": {at(20, Op{Kind: Get, Value: 10, Version: 6})},
			"a repeat after a delete":     {at(20, Op{Kind: Delete, Done: true}), at(30, setAs(5))},
			"a repeat after a rewind":     {at(20, setAs(6)), at(30, Op{Kind: Rewind}), at(40, setAs(6))},
		},
	}.check(t)
}

func TestRewind(t *testing.T) {
	writes := []Op{at(0, set(10)), at(10, set(20)), at(20, set(30)), at(30, Op{Kind: Incr, Value: 31})}
	start := slices.Concat(writes, []Op{during(40, 50, Op{Kind: Rewind, Floor: 15 * ms})})
	verdict{
		start: start,
		accepted: map[string][]Op{
			"to the floor":           {at(60, get(20))},
			"part of the way":        {at(60, Op{Kind: Incr, Value: 31})},
			"not at all":             {at(60, get(31))},
			"an old lease meanwhile": {at(45, get(31)), at(60, get(20))},
			"to an unknown write": {
				at(1, Op{Kind: Set, Value: 5, Unknown: true}), at(25, get(5)), at(27, set(30)), at(60, get(5)),
			},
			"to one that nobody saw": {at(1, Op{Kind: Set, Value: 5, Unknown: true}), at(35, set(40)), at(60, get(5))},
			"wiped":                  {at(55, Op{Kind: Rewind, Floor: 55 * ms, Wipe: true}), at(60, get(Absent))},
			"twice":                  {at(60, get(30)), at(70, Op{Kind: Rewind, Floor: 15 * ms}), at(80, get(20))},
		},
		rejected: map[string][]Op{
			"below the floor":          {at(60, get(10))},
			"to nothing":               {at(60, get(Absent))},
			"to a value never written": {at(60, get(21))},
			"to a later write":         {at(60, get(40)), at(70, set(40))},
			"twice for one loss":       {at(60, get(30)), at(70, get(20))},
			"to an unknown write that was replaced in time": {
				at(1, Op{Kind: Set, Value: 5, Unknown: true}), at(5, get(5)), at(60, get(5)),
			},
		},
	}.check(t)
	verdict{
		forgetful: true,
		start:     start,
		accepted:  map[string][]Op{"a cache forgets": {at(60, get(Absent))}},
		rejected: map[string][]Op{
			"a cache goes back": {at(60, get(30))},
			"a cache remembers": {at(60, get(Absent)), at(70, get(31))},
		},
	}.check(t)
}

func TestRewindOfAHash(t *testing.T) {
	hset := func(field int, value int64) Op { return Op{Kind: HSet, Field: field, Value: value} }
	finds := func(fields Fields) []Op { return []Op{at(60, Op{Kind: HGetAll, Fields: fields})} }
	verdict{
		start:    []Op{at(10, hset(0, 1)), at(10, hset(1, 2)), at(20, hset(2, 3)), at(30, Op{Kind: Rewind})},
		accepted: map[string][]Op{"one order": finds(Fields{1}), "the other": finds(Fields{0, 2})},
		rejected: map[string][]Op{"no prefix": finds(Fields{1, 0, 3})},
	}.check(t)
}

func TestRewindOverManyConcurrentWrites(t *testing.T) {
	var start []Op
	for i := range 3000 {
		start = append(start, at(time.Duration(i/3*2), set(int64(i+1))))
	}
	verdict{
		start:    append(start, at(3000, Op{Kind: Rewind, Floor: 100 * ms})),
		accepted: map[string][]Op{"within": {at(4000, get(1500))}},
		rejected: map[string][]Op{"below": {at(4000, get(100))}},
	}.check(t)
}

func TestManyUnknownOutcomes(t *testing.T) {
	var start []Op
	for i := range 45 {
		kind := []Kind{Set, Incr, Delete}[i%3]
		start = append(start, at(time.Duration(i), Op{Kind: kind, Value: int64(1000 * (i + 1)), Unknown: true}))
	}
	for i := range int64(20) {
		start = append(start, at(time.Duration(100+10*i), set(100*i+50)), at(time.Duration(105+10*i), get(100*i+50)))
	}
	verdict{
		start:    start,
		accepted: map[string][]Op{"a set and all increments": {at(400, get(4015))}},
		rejected: map[string][]Op{"one too many": {at(400, get(4016))}},
	}.check(t)
}

// The search skips orders that it takes for needless. One that tries them all must come to the same verdicts.
func TestShortcutsChangeNoVerdict(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	kinds := []Kind{Get, Get, Set, SetIfAbsent, Incr, Incr, Delete}
	accepted := 0
	for range 2000 {
		var ops []Op
		for range 6 {
			op := Op{Kind: kinds[random.IntN(len(kinds))], Value: 1 + random.Int64N(3), Done: random.IntN(2) == 0}
			op.Unknown = op.Kind != Get && random.IntN(2) == 0
			op.Done = op.Done && !op.Unknown
			call := time.Duration(random.IntN(10))
			ops = append(ops, during(call, call+time.Duration(random.IntN(4)), op))
		}
		want := someOrderFits(state{}, ops)
		require.Equal(t, want, len(Check(ops, false)) == 0, "%v", ops)
		if want {
			accepted++
		}
	}
	require.InDelta(t, 1000, accepted, 800, "both verdicts are common")
}

func someOrderFits(s state, ops []Op) bool {
	if !slices.ContainsFunc(ops, func(op Op) bool { return !op.Unknown }) {
		return true
	}
	for i, op := range ops {
		if slices.ContainsFunc(ops, func(other Op) bool { return !other.Unknown && other.Return < op.Call }) {
			continue
		}
		for _, next := range s.appendNext(nil, &op) {
			if someOrderFits(next, slices.Delete(slices.Clone(ops), i, i+1)) {
				return true
			}
		}
	}
	return false
}

func TestOnset(t *testing.T) {
	ops := []Op{during(0, 50, set(1)), at(10, get(1)), at(20, get(Absent)), at(30, get(1)), at(60, get(1))}
	require.Equal(t, 21*ms, Check(ops, false)[0].Onset(false))
}

func TestBoundUnknown(t *testing.T) {
	ops := []Op{at(0, set(1)), during(10, 30, Op{Kind: Set, Unknown: true}), at(40, Op{Kind: Incr, Unknown: true})}
	fault := []Span{{From: 20 * ms, To: 50 * ms}}
	require.NoError(t, BoundUnknown(ops[:1], nil, 0))
	require.NoError(t, BoundUnknown(ops, fault, 2))
	require.ErrorContains(t, BoundUnknown(ops, fault, 1), "2 outcomes are unknown")
	require.ErrorContains(t, BoundUnknown(ops, nil, 2), "without a fault")
	require.ErrorContains(t, BoundUnknown(ops, []Span{{From: 20 * ms, To: 35 * ms}}, 2), "without a fault")
}

func TestValues(t *testing.T) {
	for _, size := range []int{0, 5, 10, 11, 100, 1 << 20} {
		number, err := DecodeValue(EncodeValue(12345, size))
		require.NoError(t, err)
		require.EqualValues(t, 12345, number)
	}
	require.Equal(t, "7", string(EncodeValue(7, 0)))

	value := EncodeValue(12345, 100)
	require.Len(t, value, 100)
	for i := range value {
		flipped := slices.Clone(value)
		flipped[i] ^= 1
		_, err := DecodeValue(flipped)
		require.Error(t, err, "byte %d is flipped", i)
		_, err = DecodeValue(value[:i])
		require.Error(t, err, "it is cut to %d bytes", i)
	}
	_, err := DecodeValue(slices.Concat(value[:50], EncodeValue(12346, 100)[50:]))
	require.ErrorContains(t, err, "at byte 50")
}
