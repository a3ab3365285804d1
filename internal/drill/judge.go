package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/history"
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
	ended, r := now(), t.result
	if t.err == nil {
		r.Failovers = t.shard().Epoch - t.shardIn(t.before).Epoch
	}
	ops, written, err := t.load.finish(t.err == nil)
	t.err, r.OneSidedReads = cmp.Or(t.err, err), t.load.oneSided
	r.measure(slices.Concat(ops, written.ops), t.load.began, t.struck, t.felt, ended)

	if t.err == nil {
		ledger := ledger{t.keyspace, written.keys}
		if r.LostWrites, t.err = t.countLost(t.ctx, ledger); t.settings.Mode != cluster.Cache { // which later faults may empty
			t.ledgers = append(t.ledgers, ledger)
		}
	}
	r.Breaches = history.Check(ops, t.settings.Mode == cluster.Cache)
	if r.BadKeys += len(r.Breaches); len(r.Breaches) > 0 {
		t.err = errors.Join(r.Breaches[0], t.err)
	}
	if r.LostWrites > 0 {
		t.err = errors.Join(fmt.Errorf("%d acknowledged writes are lost", r.LostWrites), t.err)
	}
}

func (r *Result) measure(ops []history.Op, began, struck, felt, ended time.Duration) {
	slices.SortFunc(ops, func(a, b history.Op) int { return cmp.Compare(a.Return, b.Return) })
	slice := (ended-began)/activitySlices + 1
	r.activity = make([]activity, activitySlices)
	for i := range r.activity {
		r.activity[i].from = milliseconds(time.Duration(i) * slice)
	}
	lastRead, lastWrite := struck, struck
	pause := func(longest *float64, last *time.Duration, at time.Duration) {
		if struck != 0 && at > *last {
			*longest, *last = max(*longest, milliseconds(at-*last)), at
		}
	}
	for _, op := range ops {
		at := min(op.Return, ended)
		switch column := &r.activity[max(at-began, 0)/slice]; {
		case op.Unknown:
			r.UnknownWrites++
		case op.Kind == history.Get:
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

func (r *runner) countLost(ctx context.Context, ledgers ...ledger) (lost int, err error) {
	clients := map[string]*client.Client{}
	for _, l := range ledgers {
		if clients[l.keyspace] == nil {
			c, err := r.dialKeyspace(ctx, l.keyspace)
			if err != nil {
				return 0, err
			}
			defer func() { _ = c.Close() }()
			clients[l.keyspace] = c
		}
		values, err := clients[l.keyspace].GetBatch(ctx, l.keys)
		if err != nil {
			return 0, err
		}
		for i, value := range values {
			if string(value) != string(l.keys[i]) {
				lost++
			}
		}
	}
	return lost, nil
}

// recheckLedgers also drops the drill's keyspaces.
func (r *runner) recheckLedgers(ctx context.Context) error {
	lost, err := r.countLost(ctx, r.ledgers...)
	if lost > 0 {
		r.report.Passed = false
		return fmt.Errorf("%d acknowledged writes that survived their own fault were lost in a later one", lost)
	}
	for name := range r.keyspaces {
		err = errors.Join(err, r.control(ctx).Drop(ctx, name))
	}
	return err
}
