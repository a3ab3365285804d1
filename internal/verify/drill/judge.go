package drill

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// judge checks a trial whose load has finished, and fills in its result.
type judge struct {
	script   *script
	cluster  *testCluster
	keyspace cluster.Keyspace

	// These tell what happened.
	load          *load
	loaded        history.Span // the time for which the load ran
	statusSamples []statusSample

	// These tell what the fault allows.
	excuses *excuses
	rewind  *rewind // nil if it allows no loss

	result *Result
}

// run makes all checks. It puts what they find before the script's own failure, since that may be only a consequence:
// a wait that ran out of time, for instance. A breach of linearizability comes first of all.
func (j *judge) run() {
	recorded := &j.load.recorder
	all := slices.Concat(recorded.ops, recorded.ledgerWrites)
	slices.SortFunc(all, func(a, b history.Op) int { return cmp.Compare(a.Return, b.Return) })
	j.measure(all)
	if j.rewind != nil {
		j.rewind.recovered = cmp.Or(j.rewind.recovered, j.loaded.To)
		j.rewind.setFloor(all)
	}

	// After a failure the load is cut short, which leaves outcomes unknown, and the cluster may not answer.
	if !j.script.failed() {
		ledgerErr := j.checkLedger()
		unknownErr := j.excuses.check(all)
		j.script.check(errors.Join(ledgerErr, unknownErr))
	}
	pipelineErr := j.checkPipelines()
	statusErr := j.result.judgeStatus(j.statusSamples, all, j.loaded, statusMargin(j.cluster.config.Lease))
	historyErr := j.checkHistory()
	j.script.err = errors.Join(historyErr, pipelineErr, statusErr, j.script.err)

	// The copies are compared after each fault, since a later fault could replace one that has diverged.
	if !j.script.failed() {
		j.result.Verification, j.script.err = verifyCopies(j.script.ctx, j.cluster, j.keyspace.Name)
	}
}

func (j *judge) isCache() bool { return j.keyspace.Mode == cluster.Cache }

// measure fills in the counts and times, from all operations in the order of their returns.
func (j *judge) measure(ops []history.Op) {
	r := j.result
	r.countOperations(ops, j.loaded)
	r.measurePauses(ops, j.script.firstStep, j.loaded.To)

	r.OneSidedReads = j.load.oneSidedReads
	r.UnknownLimit = j.excuses.limit()
	for _, gateway := range j.load.gateways {
		r.RedisOperations += int(gateway.answered.Load())
		r.PipelinedOperations += int(gateway.pipelined.Load())
	}
	r.GoOperations = r.Reads + r.Writes - r.RedisOperations
}

// checkHistory requires each key's history to be linearizable, and returns the first breach.
func (j *judge) checkHistory() error {
	ops := j.load.recorder.ops
	if j.rewind != nil {
		ops = j.rewind.addTo(ops)
	}
	breaches := history.Check(ops, j.isCache())
	j.result.Breaches = breaches
	j.result.BadKeys += len(breaches)
	if len(breaches) > 0 {
		return breaches[0]
	}
	return nil
}

// checkPipelines fails if a count went back within a pipeline, unless an eviction or a rewind explains that.
func (j *judge) checkPipelines() error {
	if j.isCache() {
		return nil
	}
	for _, pair := range j.load.recorder.reorderings {
		span := history.Span{From: pair.earlier.Call, To: pair.later.Return}
		if j.rewind != nil && j.rewind.span().Overlaps(span) {
			continue
		}
		j.result.BadKeys++
		return fmt.Errorf("two commands of a pipeline took effect out of order: %v, and then %v",
			pair.earlier, pair.later)
	}
	return nil
}

// checkLedger reads the ledger's acknowledged writes back, and keeps the survivors to be read again after later faults.
func (j *judge) checkLedger() error {
	var entries []history.Op
	var keys [][]byte
	for _, write := range j.load.recorder.ledgerWrites {
		if !write.Unknown {
			entries = append(entries, write)
			keys = append(keys, []byte(write.Key))
		}
	}
	missing, err := findMissing(j.script.ctx, j.cluster, j.keyspace.Name, keys)
	if err != nil {
		return err
	}
	excused := make([]bool, len(entries))
	if j.rewind != nil {
		excused = j.rewind.excused(entries, missing)
	}

	var survivors [][]byte
	for i, key := range keys {
		switch {
		case excused[i]:
			j.result.RewoundWrites++
		case missing[i]:
			j.result.LostWrites++
		default:
			survivors = append(survivors, key)
		}
	}
	if j.result.LostWrites > 0 {
		return fmt.Errorf("%d acknowledged writes are lost", j.result.LostWrites)
	}
	if j.rewind != nil {
		j.script.noteFinding("the last %d entries of the ledger before the kill were lost, as async allows",
			j.result.RewoundWrites)
	}
	if !j.isCache() { // Later faults may empty a cache.
		j.cluster.ledgers.add(j.keyspace.Name, survivors)
	}
	return nil
}
