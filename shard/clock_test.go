package shard

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const day = 24 * time.Hour

// timed is a primary whose wall clock a test can step.
type timed struct {
	*primary
	wall int64
}

// loaded returns a copy that has read records from its disk, and has yet to be told the time.
func loaded(t *testing.T, wall int64, records []record.Record) *timed {
	p := &timed{primary: newPrimary(t), wall: wall}
	p.Store = New(p.table.regions.allocate, 1)
	for i := range records {
		require.NoError(t, p.Apply(&records[i]))
	}
	p.end = record.Start(2)
	p.numbers = 1000
	return p
}

func newTimed(t *testing.T) *timed {
	p := loaded(t, 1e12, nil)
	p.end = record.Start(1)
	p.numbers = 0
	p.pass(0)
	return p
}

func (p *timed) pass(d time.Duration) {
	p.now = p.now.Add(d)
	p.step(d)
}

func (p *timed) step(d time.Duration) {
	p.wall += d.Milliseconds()
	p.SetTime(p.now, p.wall)
	p.Upkeep(p.now, p)
	p.commit()
}

func (p *timed) setFor(key string, ttl time.Duration) {
	req := set(key, "value")
	req.A = ttl.Milliseconds()
	require.Equal(p.t, wire.OK, p.do(req).Status)
}

func (p *timed) expiry(key string, flags wire.Flags) int64 {
	reply := p.do(wire.Request{Op: wire.OpExpiry, Flags: flags, Key: []byte(key)})
	require.Equal(p.t, wire.OK, reply.Status, "%s is gone", key)
	return reply.Result
}

func (p *timed) left(key string) time.Duration {
	return time.Duration(p.expiry(key, 0)-p.clock.reading) * time.Millisecond
}

func TestShardClockRunsOnWhenWallClockGoesBack(t *testing.T) {
	p := newTimed(t)
	p.setFor("old", time.Hour)
	p.step(-day)
	require.Equal(t, day, p.ClockLead())

	deadline := p.wall + time.Minute.Milliseconds()
	dated := set("dated", "value")
	dated.Flags = wire.At
	dated.A = deadline
	p.do(dated)
	p.setFor("lock", 200*time.Millisecond)
	p.pass(time.Second)
	require.Equal(t, wire.NotFound, p.do(get("lock")).Status)
	require.Equal(t, time.Hour-time.Second, p.left("old"))
	require.Equal(t, 59*time.Second, p.left("dated"))
	require.Equal(t, deadline, p.expiry("dated", wire.At))
	require.Equal(t, deadline, p.do(get("dated")).Result)

	dated.A = math.MaxInt64
	p.do(dated)
	require.EqualValues(t, layout.MaxExpiry, p.expiry("dated", wire.At))
	dated.A = p.wall
	p.do(dated)
	require.Equal(t, wire.NotFound, p.do(get("dated")).Status)

	p.step(day)
	require.Zero(t, p.ClockLead())
	require.Equal(t, time.Hour-time.Second, p.left("old"))
}

func TestShardClockNeitherGoesBackNorStandsStill(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	steps := []time.Duration{0, 0, 0, 30 * time.Millisecond, 90 * time.Millisecond, time.Second, day}
	p := newTimed(t)
	for range 20_000 {
		before := p.clock.reading
		elapsed := time.Duration(random.IntN(200)) * time.Millisecond
		p.wall += steps[random.IntN(len(steps))].Milliseconds() * int64(random.IntN(3)-1)
		p.pass(elapsed)
		require.GreaterOrEqual(t, p.clock.reading, max(p.wall, before+clock.Shrink(elapsed).Milliseconds()-1))
		require.LessOrEqual(t, p.clock.reading, max(p.wall, before+elapsed.Milliseconds())+2*clockSlack)
	}
}

func TestSmallLeadIsMadeUp(t *testing.T) {
	p := newTimed(t)
	p.step(-80 * time.Millisecond)
	require.Zero(t, p.ClockLead())
	p.pass(2 * time.Second)
	require.Equal(t, p.wall, p.clock.reading)
}

func TestShardThatAnOlderReleaseLeftAheadHeals(t *testing.T) {
	const wall = 1e12
	stuck := wall + day.Milliseconds()
	put := record.Record{Kind: record.Put, Position: record.Start(1), Clock: stuck, Key: []byte("old")}
	put.Expiry = stuck + time.Hour.Milliseconds()
	p := loaded(t, wall, []record.Record{put})
	require.Zero(t, p.ClockAt(p.now, 0), "it does not know the time")
	p.pass(0)
	p.pass(time.Minute)
	require.Equal(t, day, p.ClockLead())
	require.Equal(t, 59*time.Minute, p.left("old"))
}

func TestTimeCountsWhileAllCopiesAreDown(t *testing.T) {
	sources := map[string]func(*timed) []byte{
		"log": func(p *timed) (log []byte) {
			for i := range p.committed {
				log = p.committed[i].Append(log)
			}
			return log
		},
		"snapshot": func(p *timed) []byte {
			snapshot, _ := p.Snapshot()(nil, 1<<20)
			return snapshot
		},
		"checkpoint": func(p *timed) []byte {
			checkpoint, _ := p.AppendCheckpoint(nil, 0, p.end, 1<<20)
			return checkpoint
		},
	}
	for name, source := range sources {
		for _, lead := range []time.Duration{0, day} {
			p := newTimed(t)
			p.setFor("key", 3*day)
			p.step(-lead)
			p.pass(2 * day)
			var records []record.Record
			require.NoError(t, record.Each(source(p), func(r *record.Record) error {
				records = append(records, *r)
				return nil
			}))

			restarted := loaded(t, p.wall, records)
			restarted.step(time.Hour)
			require.Equal(t, 23*time.Hour, restarted.left("key"), "from a %s, with a lead of %v", name, lead)
			require.Equal(t, lead, restarted.ClockLead())
		}
	}
}

func TestRestartWithClockBehindLosesNoKey(t *testing.T) {
	p := newTimed(t)
	p.setFor("key", time.Hour)
	behind := loaded(t, p.wall, p.committed)
	behind.step(-day)
	behind.pass(time.Minute)

	right := loaded(t, behind.wall, append(p.committed, behind.committed...))
	right.step(day + time.Minute)
	require.Equal(t, 58*time.Minute, right.left("key"))
}

func TestSuccessorGoesOnWithTheClock(t *testing.T) {
	p := newTimed(t)
	p.step(-day)
	p.setFor("key", time.Hour)
	successor := loaded(t, p.wall, nil)
	successor.SetTime(successor.now, 0)
	for i := range p.committed {
		require.NoError(t, successor.Apply(&p.committed[i]))
	}
	minuteLater := successor.now.Add(time.Minute)
	require.Equal(t, p.clock.reading+60_000, successor.ClockAt(minuteLater, p.wall+60_000))

	successor.wall += time.Hour.Milliseconds() // the clocks have been set meanwhile
	successor.pass(time.Minute)
	require.Equal(t, 59*time.Minute, successor.left("key"))
	require.Equal(t, 23*time.Hour, successor.ClockLead())
}

func TestShardClockRunsOnAfterALapseOfTheLease(t *testing.T) {
	p := newTimed(t)
	p.now = p.now.Add(2 * time.Second)
	p.wall += 1920 // the lease clock is 4% fast
	p.SetTime(p.now, 0)
	before := p.clock.reading

	p.pass(32 * time.Millisecond)
	require.EqualValues(t, 30, p.clock.reading-before)
}

func TestShardClockMakesUpADifferenceWithoutAJump(t *testing.T) {
	p := newTimed(t)
	p.step(-80 * time.Millisecond)
	for range 500 {
		before := p.clock.reading
		p.now = p.now.Add(21 * time.Millisecond)
		p.step(20 * time.Millisecond)
		require.InDelta(t, 20, p.clock.reading-before, 1)
	}
	require.Equal(t, p.wall, p.clock.reading)
}

func TestReplacedCopyForgetsItsClock(t *testing.T) {
	p := newTimed(t)
	p.step(day)
	p.Reset()
	p.step(-day)
	require.Equal(t, p.wall, p.clock.reading)
}
