package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/replica"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// recoveryTime covers the longest fault, and then every wait that the protocol has.
const recoveryTime = 45 * time.Second

// checkRecovery requires that, once the faults are over, the shards become whole, serve, and have equal copies. An
// operator helps where the protocol must not decide by itself.
func checkRecovery(w *world) error {
	w.runFor(max(w.partitions.lastEnd()-w.now, 0))
	isSettled := func() bool { return w.clientsAreIdle() && w.isWhole() && w.zooKeeper.isIdle() }
	deadline := w.now + 3*recoveryTime
	for w.now < deadline {
		settledAlone := w.runUntil(recoveryTime, isSettled)
		if !settledAlone {
			acted := operator{w}.maybeRescue()
			if !acted {
				break
			}
		}
		if !isSettled() {
			continue
		}
		serves := exerciseKeys(w)
		if serves {
			return compareAllCopies(w)
		}
	}
	state := &w.zooKeeper.state
	return fmt.Errorf("no recovery after the faults: %+v, with the reports %+v", state.Shards, state.Reports)
}

// exerciseKeys reads and writes each key. It reports whether that worked, and the cluster has stayed as it was.
func exerciseKeys(w *world) bool {
	c := w.newClient("last")
	changesBefore := w.zooKeeper.changes
	for _, key := range keys {
		for _, op := range []history.Op{w.workload.wholeRead(key), w.workload.addingWrite(key)} {
			result, ended := c.perform(op, recoveryTime)
			if !ended || (result.status != wire.OK && result.status != wire.NotFound) {
				return false
			}
		}
	}
	w.runFor(300 * time.Millisecond)
	return w.isWhole() && w.zooKeeper.changes == changesBefore
}

func compareAllCopies(w *world) (err error) {
	for _, s := range w.zooKeeper.state.Shards {
		err = errors.Join(err, compareCopies(w, &s))
	}
	return err
}

func compareCopies(w *world, s *cluster.Shard) error {
	if want := w.zooKeeper.currentKeyspace().Copies; len(s.InSync) != want {
		return fmt.Errorf("%d copies were asked for: %+v", want, *s)
	}
	primary := s.InSync[0]
	secondaries := s.InSync[1:]
	copyOn := func(member cluster.Member) *replica.Replica {
		return w.machineNamed(member.Node).node.copyOf(s.ID).replica
	}

	// The deletion of an expired key may be on its way.
	lags := func(member cluster.Member) bool { return copyOn(member).Applied() != copyOn(primary).Applied() }
	w.runUntil(time.Second, func() bool { return !slices.ContainsFunc(secondaries, lags) })

	want := describeContent(copyOn(primary))
	for _, member := range secondaries {
		got := describeContent(copyOn(member))
		if !slices.Equal(want, got) {
			return fmt.Errorf("the copies differ: the primary has %v, and %s has %v", want, member.Node, got)
		}
	}
	return nil
}

// describeContent returns a line for each record in a snapshot of a copy, sorted.
func describeContent(of *replica.Replica) (lines []string) {
	const everything = 1 << 30
	nextPiece := of.Store.Snapshot()
	records, _ := nextPiece(nil, everything)
	_ = record.Each(records, func(r *record.Record) error {
		if r.Kind != record.Put {
			r.Expiry = 0 // Here it is the shard's clock, which a primary runs ahead of its log.
		}
		lines = append(lines, fmt.Sprintf("%d %v %q %.20q %x %d %v",
			r.Kind, r.Position, r.Key, r.Value, layout.HashKey(r.Value), r.Expiry, r.Outcome))
		return nil
	})
	slices.Sort(lines)
	return lines
}
