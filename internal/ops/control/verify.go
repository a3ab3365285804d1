package control

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/server/health"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const (
	shardsAtOnce = 8
	// A verification waits this long, and so many leases, for a shard to get over a failover or a split.
	verifyPatience       = 10 * time.Second
	verifyPatienceLeases = 20
)

// VerifyOptions say what to verify.
type VerifyOptions struct {
	Keyspaces []string // by default all
	Disk      bool     // compare what is stored too
}

// Verify compares the copies of each shard at one position of its log, while they serve. An error means that the
// comparison itself has failed; what it has found is in the result.
func (c Cluster) Verify(ctx context.Context, options VerifyOptions) (*Verification, error) {
	v := &verifier{Cluster: c, options: options, results: map[cluster.ShardID]*ShardVerification{}}
	var giveUp time.Time
	// Each round takes a new view, with the shards that have been split off and the roles after a failover.
	err := Poll(ctx, func() (bool, error) {
		err := v.look(ctx)
		overdue := time.Now().After(giveUp)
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
		if settled > 0 || giveUp.IsZero() {
			giveUp = time.Now().Add(v.patience())
		}
		return false, ctx.Err()
	})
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
	Cluster
	options VerifyOptions
	results map[cluster.ShardID]*ShardVerification

	// As last seen:
	survey    *health.Survey
	keyspaces []cluster.Keyspace
}

func (v *verifier) look(ctx context.Context) (err error) {
	v.survey, err = v.Look(ctx)
	if err != nil {
		return err
	}
	catalog := &v.survey.View.Catalog
	for _, name := range v.options.Keyspaces {
		if catalog.Named(name) == nil {
			return fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", name)
		}
	}
	v.keyspaces = slices.DeleteFunc(slices.Clone(catalog.Keyspaces), func(k cluster.Keyspace) bool {
		return len(v.options.Keyspaces) > 0 && !slices.Contains(v.options.Keyspaces, k.Name)
	})
	return nil
}

// shards returns all that are to be verified, with those that SWAT has yet to create.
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

// compareAll makes one attempt at each of the shards, and returns how many of them need no other.
func (v *verifier) compareAll(ctx context.Context, ids []cluster.ShardID) int {
	total := len(v.shards())
	var settled atomic.Int64
	showProgress := func() {
		if v.Waiting != nil {
			v.Waiting(fmt.Sprintf("verified %d of %d shards", total-len(ids)+int(settled.Load()), total))
		}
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
		// A difference that has been seen stays, even if the copy that had it cannot be checked again.
		earlier := v.results[id]
		if earlier != nil && earlier.Outcome == Different && results[i].Outcome == NotChecked {
			earlier.retry = results[i].retry
		} else {
			v.results[id] = results[i]
		}
	}
	return int(settled.Load())
}

func (v *verifier) report() *Verification {
	report := &Verification{Disk: v.options.Disk, Shards: []*ShardVerification{}}
	for _, id := range v.shards() {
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
