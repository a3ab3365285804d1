package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	askTimeout   = 10 * time.Second
	unpinTimeout = time.Minute
)

// Repair says which copies of a shard to replace.
type Repair struct {
	Keyspace string
	Shard    uint32
	Nodes    []string
	Source   string // the node whose memory they get
}

// Repair replaces copies of a shard one after another, and returns when all are in sync again. Only a primary can
// fill a copy, so the shard is pinned to the source meanwhile.
func (c Cluster) Repair(ctx context.Context, r Repair) (err error) {
	survey, err := c.Look(ctx)
	if err != nil {
		return err
	}
	view := survey.View
	if err := r.check(view); err != nil {
		return fmt.Errorf("%w. Nothing has been changed", err)
	}
	keyspace := view.Catalog.Named(r.Keyspace)
	id := cluster.ShardID{Keyspace: keyspace.ID, Index: r.Shard}
	for _, name := range r.Nodes {
		if _, err := c.askToRepair(ctx, view.Node(name), wire.RepairRequest{Shard: id}); err != nil {
			return fmt.Errorf("%s: %w. Nothing has been changed", name, err)
		}
	}

	defer func() { err = errors.Join(err, c.restorePin(ctx, r, keyspace.Pinned[r.Shard])) }()
	if err := c.Pin(ctx, r.Keyspace, r.Shard, r.Source); err != nil {
		return fmt.Errorf("make %s the primary: %w", r.Source, err)
	}
	for _, name := range r.Nodes {
		if err := c.replaceCopy(ctx, view.Node(name), id, r.Source); err != nil {
			return fmt.Errorf("replace the copy on %s: %w", name, err)
		}
	}
	return nil
}

func (r *Repair) check(view *cluster.View) error {
	keyspace := view.Catalog.Named(r.Keyspace)
	if keyspace == nil {
		return fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", r.Keyspace)
	}
	shard := view.Shard(cluster.ShardID{Keyspace: keyspace.ID, Index: r.Shard})
	if shard == nil {
		return fmt.Errorf("%q has no shard %d: see `hydractl cluster status`", r.Keyspace, r.Shard)
	}
	if slices.Contains(r.Nodes, r.Source) {
		return fmt.Errorf("the copy on %q cannot be replaced with itself: give another node with --from", r.Source)
	}
	for _, name := range append([]string{r.Source}, r.Nodes...) {
		if !view.Synced(shard, name) {
			return fmt.Errorf("%q has no copy of that shard that is in sync: see `hydractl cluster status`", name)
		}
	}
	if len(view.Swat) == 0 {
		return errors.New("no SWAT member runs, and a copy cannot leave or join the in-sync set without one")
	}
	return nil
}

func (c Cluster) replaceCopy(ctx context.Context, node *cluster.Node, id cluster.ShardID, source string) error {
	if _, err := c.askToRepair(ctx, node, wire.RepairRequest{Shard: id, Begin: true, Source: source}); err != nil {
		return err
	}
	err := Poll(ctx, func() (bool, error) {
		if c.Waiting != nil {
			c.Waiting(fmt.Sprintf("copying from %s to %s", source, node.Node))
		}
		underWay, err := c.askToRepair(ctx, node, wire.RepairRequest{Shard: id})
		return !underWay, err
	})
	if err != nil {
		return fmt.Errorf("it is not known to be done: see `hydractl cluster status`, and verify again: %w", err)
	}
	return nil
}

// askToRepair reports whether the node is replacing its copy.
func (c Cluster) askToRepair(ctx context.Context, node *cluster.Node, request wire.RepairRequest) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	keyspace := &cluster.Keyspace{ID: request.Shard.Keyspace}
	welcome, err := c.Ask(ctx, node.Addr, wire.Hello{Purpose: wire.ForRepair, Keyspace: keyspace, Repair: &request})
	switch {
	case wire.UnknownPurpose(err):
		return false, errors.New("it runs an older release, which cannot repair a copy: upgrade it")
	case err != nil:
		return false, err
	case welcome.Node != node.Member:
		return false, errors.New("it has restarted")
	}
	return welcome.Repairing, nil
}

// restorePin puts back the pin that the shard had before a repair, or none, even after an interrupt.
func (c Cluster) restorePin(ctx context.Context, r Repair, pinned string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), unpinTimeout)
	defer cancel()
	// A node can be pinned only while the view has it in sync, and a repaired one may be the first to know that it is.
	err := Poll(ctx, func() (bool, error) {
		err := c.Pin(ctx, r.Keyspace, r.Shard, pinned)
		_, refused := errors.AsType[*wire.Refusal](err)
		if refused {
			return false, nil
		}
		return true, err
	})
	if err != nil {
		return fmt.Errorf("the shard may still be pinned to %s: see `hydractl cluster handover --help`: %w",
			r.Source, err)
	}
	return nil
}
