package control

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// A verification makes rounds over the shards, until each has a final result. One attempt at one shard goes like this:
//
//	verify_shard.go    lists the copies, and picks those that can be compared
//	verify_digests.go  has each of them compute a digest at the same marker in the shard's log
//	verify_judge.go    groups equal digests, names the copies that differ, and proposes commands that repair them
//	verify_keys.go     narrows a difference down to a few keys
//
// verify_report.go holds the result.

const (
	shardsAtOnce = 8
	// A shard gets verifyPatience, plus verifyPatienceLeases of its serving leases, to get over a failover or a split.
	verifyPatience       = 10 * time.Second
	verifyPatienceLeases = 20
)

// VerifyOptions say what to verify.
type VerifyOptions struct {
	Keyspaces []string // all, if it is empty
	Disk      bool     // also compare what each copy has stored with its memory
}

// Verify compares the copies of each shard at one position of its log, while they serve. An error means that the
// comparison itself has failed; what it has found is in the result.
func (c Cluster) Verify(ctx context.Context, options VerifyOptions) (*Verification, error) {
	v := &verifier{nodes: c, options: options, results: map[cluster.ShardID]*ShardVerification{}}
	err := Poll(ctx, func() (bool, error) { return v.round(ctx) })
	if ctx.Err() != nil {
		return nil, fmt.Errorf("the verification was cut short, so nothing is known: %w", ctx.Err())
	}
	if err != nil {
		return nil, err
	}
	return v.report(), nil
}

// verifier is one run of Verify.
type verifier struct {
	nodes   Cluster
	options VerifyOptions
	results map[cluster.ShardID]*ShardVerification
	// deadline is when to stop trying again. It is zero before the first round, and moves whenever a shard is settled.
	deadline time.Time

	// As seen at the start of this round:
	survey    *health.Survey
	keyspaces []cluster.Keyspace // those that are to be verified
}

// round makes one attempt at each shard that has no final result. It takes a new view first, which has the shards that
// have been split off and the roles after a failover.
func (v *verifier) round(ctx context.Context) (done bool, err error) {
	err = v.look(ctx)
	overdue := time.Now().After(v.deadline)
	if err != nil && overdue {
		return false, err
	}
	if err != nil {
		return false, nil // the nodes have answered before, and may again
	}
	pending := v.pending()
	if len(pending) == 0 || (overdue && v.triedAll(pending)) {
		return true, nil
	}
	settled := v.compareAll(ctx, pending)
	if settled > 0 || v.deadline.IsZero() {
		v.deadline = time.Now().Add(v.patience())
	}
	return false, ctx.Err()
}

func (v *verifier) look(ctx context.Context) (err error) {
	v.survey, err = v.nodes.Look(ctx)
	if err != nil {
		return err
	}
	catalog := &v.survey.View.Catalog
	for _, name := range v.options.Keyspaces {
		if catalog.Named(name) == nil {
			return noSuchKeyspace(name)
		}
	}
	v.keyspaces = slices.DeleteFunc(slices.Clone(catalog.Keyspaces), func(k cluster.Keyspace) bool {
		return len(v.options.Keyspaces) > 0 && !slices.Contains(v.options.Keyspaces, k.Name)
	})
	return nil
}

// shards returns the shards that are to be verified, including those that SWAT has yet to create.
func (v *verifier) shards() (ids []cluster.ShardID) {
	for _, k := range v.keyspaces {
		for index := range uint32(k.Shards) {
			ids = append(ids, cluster.ShardID{Keyspace: k.ID, Index: index})
		}
		for _, shard := range v.survey.View.ShardsOf(k.ID) {
			ids = append(ids, shard.ID)
			if shard.Child != nil {
				ids = append(ids, shard.Child.ID)
			}
		}
	}
	slices.SortFunc(ids, cluster.ShardID.Compare)
	return slices.Compact(ids)
}

// pending returns the shards that have no final result.
func (v *verifier) pending() []cluster.ShardID {
	return slices.DeleteFunc(v.shards(), func(id cluster.ShardID) bool {
		return v.results[id] != nil && !v.results[id].retry
	})
}

func (v *verifier) triedAll(ids []cluster.ShardID) bool {
	return !slices.ContainsFunc(ids, func(id cluster.ShardID) bool { return v.results[id] == nil })
}

func patienceWith(k *cluster.Keyspace) time.Duration {
	return verifyPatience + verifyPatienceLeases*k.Lease
}

func (v *verifier) patience() (longest time.Duration) {
	for i := range v.keyspaces {
		longest = max(longest, patienceWith(&v.keyspaces[i]))
	}
	return longest
}

// compareAll makes one attempt at each of the shards, and returns how many of them have a final result.
func (v *verifier) compareAll(ctx context.Context, ids []cluster.ShardID) int {
	total := len(v.shards())
	var settled atomic.Int64
	showProgress := func() {
		verified := total - len(ids) + int(settled.Load())
		v.nodes.reportWaiting(fmt.Sprintf("verified %d of %d shards", verified, total))
	}
	showProgress()

	results := make([]*ShardVerification, len(ids))
	var attempts errgroup.Group
	attempts.SetLimit(shardsAtOnce)
	for i, id := range ids {
		attempts.Go(func() error {
			results[i] = compareShard(ctx, v.survey, id, v.options.Disk)
			if !results[i].retry {
				settled.Add(1)
				showProgress()
			}
			return nil
		})
	}
	_ = attempts.Wait() // none fails

	for i, id := range ids {
		v.keep(id, results[i])
	}
	return int(settled.Load())
}

// keep stores the result of an attempt. A difference that has been seen stays, even if the copy that had it cannot be
// checked again.
func (v *verifier) keep(id cluster.ShardID, result *ShardVerification) {
	earlier := v.results[id]
	if earlier != nil && earlier.Outcome == Different && result.Outcome == NotChecked {
		earlier.retry = result.retry
		return
	}
	v.results[id] = result
}

func (v *verifier) report() *Verification {
	report := &Verification{Disk: v.options.Disk, Shards: []*ShardVerification{}}
	for _, id := range v.shards() {
		invariant.Check(v.results[id] != nil, "a verification ends only when every shard has been tried")
		report.Shards = append(report.Shards, v.results[id])
	}
	report.Outcome = SingleCopy
	for _, outcome := range []Outcome{Equal, NotChecked, Different} {
		if report.Count(outcome) > 0 {
			report.Outcome = outcome
		}
	}
	return report
}
