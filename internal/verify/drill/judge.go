package drill

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// activitySlices is how many columns a fault has in the timeline.
const activitySlices = 240

// activity counts what ended in one slice of time.
type activity struct {
	from          float64
	reads, writes int
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// judge stops the load, and fills in the result. A breach goes before any other failure.
func (t *trial) judge() {
	r := t.result
	l := t.load
	samples := t.watch.finish()
	loaded := history.Span{From: l.began, To: now()}
	if t.err == nil {
		r.Failovers = t.shard().Epoch - t.shardIn(t.before).Epoch
	}
	t.err = cmp.Or(t.err, l.finish(t.err == nil))
	all := slices.Concat(l.ops, l.entries)
	r.measure(all, l.began, t.struck, t.felt, loaded.To)
	r.OneSidedReads = l.oneSided
	r.UnknownLimit = t.excuses.goClient.limit + t.excuses.gateway.limit
	for _, g := range l.gateways {
		r.RedisOperations += int(g.answered.Load())
		r.PipelinedOperations += int(g.pipelined.Load())
	}
	r.GoOperations = r.Reads + r.Writes - r.RedisOperations

	ops := l.ops
	if t.rewind != nil {
		t.rewind.back = cmp.Or(t.rewind.back, loaded.To)
		t.rewind.setFloor(all)
		ops = t.rewind.addTo(ops)
	}
	if t.err == nil { // or else the load was cut short, which leaves outcomes unknown
		t.err = errors.Join(t.judgeLedger(), t.excuses.check(all))
	}
	t.err = errors.Join(t.judgePipelines(), r.judgeStatus(samples, all, loaded, t.statusMargin()), t.err)
	r.Breaches = history.Check(ops, t.settings.Mode == cluster.Cache)
	r.BadKeys += len(r.Breaches)
	if len(r.Breaches) > 0 {
		t.err = errors.Join(r.Breaches[0], t.err)
	}
}

// judgePipelines passes over the times at which a count may go back.
func (t *trial) judgePipelines() error {
	if t.settings.Mode == cluster.Cache {
		return nil
	}
	for _, pair := range t.load.disorders {
		if t.rewind == nil || !t.rewind.span().Overlaps(history.Span{From: pair[0].Call, To: pair[1].Return}) {
			t.result.BadKeys++
			return fmt.Errorf("two commands of a pipeline took effect out of order: %v, and then %v", pair[0], pair[1])
		}
	}
	return nil
}

// judgeLedger reads the ledger back, and keeps what has survived for the end of the run.
func (t *trial) judgeLedger() error {
	entries := slices.DeleteFunc(slices.Clone(t.load.entries), func(op history.Op) bool { return op.Unknown })
	written := ledger{keyspace: t.keyspace}
	for _, entry := range entries {
		written.keys = append(written.keys, []byte(entry.Key))
	}
	missing, err := t.findMissing(t.ctx, written)
	if err != nil {
		return err
	}
	excused := make([]bool, len(entries))
	if t.rewind != nil {
		excused = t.rewind.excused(entries, missing)
	}
	survivors := ledger{keyspace: t.keyspace}
	for i, key := range written.keys {
		switch {
		case excused[i]:
			t.result.RewoundWrites++
		case missing[i]:
			t.result.LostWrites++
		default:
			survivors.keys = append(survivors.keys, key)
		}
	}
	if t.result.LostWrites > 0 {
		return fmt.Errorf("%d acknowledged writes are lost", t.result.LostWrites)
	}
	if t.rewind != nil {
		t.find("the last %d entries of the ledger before the kill were lost, as async allows", t.result.RewoundWrites)
	}
	if t.settings.Mode != cluster.Cache { // which later faults may empty
		t.ledgers = append(t.ledgers, survivors)
	}
	return nil
}

func (r *Result) measure(ops []history.Op, began, struck, felt, ended time.Duration) {
	slices.SortFunc(ops, func(a, b history.Op) int { return cmp.Compare(a.Return, b.Return) })
	slice := (ended-began)/activitySlices + 1
	r.activity = make([]activity, activitySlices)
	for i := range r.activity {
		r.activity[i].from = milliseconds(time.Duration(i) * slice)
	}
	lastRead := struck
	lastWrite := struck
	pause := func(longest *float64, last *time.Duration, at time.Duration) {
		if struck != 0 && at > *last {
			*longest = max(*longest, milliseconds(at-*last))
			*last = at
		}
	}
	for _, op := range ops {
		at := min(op.Return, ended)
		switch column := &r.activity[max(at-began, 0)/slice]; {
		case op.Unknown:
			r.UnknownWrites++
		case op.Kind.Reads():
			r.Reads++
			column.reads++
			pause(&r.ReadPause, &lastRead, at)
		default:
			r.Writes++
			column.writes++
			pause(&r.WritePause, &lastWrite, at)
			if r.NextWrite == 0 && struck != 0 && op.Call > felt {
				r.NextWrite = milliseconds(op.Return - struck)
			}
		}
	}
	pause(&r.ReadPause, &lastRead, ended)
	pause(&r.WritePause, &lastWrite, ended)
}

// ledger lists keys that were each written once, with themselves as the value, and acknowledged.
type ledger struct {
	keyspace string
	keys     [][]byte
}

// findMissing tells for each key of a ledger whether it has lost its value.
func (r *runner) findMissing(ctx context.Context, l ledger) ([]bool, error) {
	c, err := r.dialKeyspace(ctx, l.keyspace)
	if err != nil {
		return nil, err
	}
	defer func() { _ = c.Close() }()
	values, err := c.GetBatch(ctx, l.keys)
	if err != nil {
		return nil, err
	}
	missing := make([]bool, len(values))
	for i, value := range values {
		missing[i] = !bytes.Equal(value, l.keys[i])
	}
	return missing, nil
}

func (r *runner) countLost(ctx context.Context) (lost int, err error) {
	keys := map[string][][]byte{}
	for _, l := range r.ledgers {
		keys[l.keyspace] = append(keys[l.keyspace], l.keys...)
	}
	for keyspace := range keys {
		missing, err := r.findMissing(ctx, ledger{keyspace, keys[keyspace]})
		if err != nil {
			return 0, err
		}
		for _, gone := range missing {
			if gone {
				lost++
			}
		}
	}
	return lost, nil
}

// recheckLedgers also drops the drill's keyspaces.
func (r *runner) recheckLedgers(ctx context.Context) error {
	lost, err := r.countLost(ctx)
	if lost > 0 {
		r.report.Passed = false
		return fmt.Errorf("%d acknowledged writes that survived their own fault were lost in a later one", lost)
	}
	for name := range r.keyspaces {
		err = errors.Join(err, r.control(ctx).Drop(ctx, name))
	}
	return err
}
