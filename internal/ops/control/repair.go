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
	Nodes    []string // whose copies are replaced
	Source   string   // the node from whose memory they are filled
}

// Repair replaces copies of a shard one after another, and returns when all are in sync again. Only a primary can
// fill a copy, so the shard is pinned to the source meanwhile.
func (c Cluster) Repair(ctx context.Context, repair Repair) error {
	survey, err := c.Look(ctx)
	if err != nil {
		return err
	}
	r := &repairer{Repair: repair, nodes: c, view: survey.View}
	if err := r.check(ctx); err != nil {
		return fmt.Errorf("%w. Nothing has been changed", err)
	}
	replaceErr := r.pinAndReplace(ctx)
	restoreErr := r.restorePin(ctx)
	return errors.Join(replaceErr, restoreErr)
}

// repairer is one run of Repair.
type repairer struct {
	Repair
	nodes Cluster
	view  *cluster.View // from before the repair
}

func (r *repairer) keyspace() *cluster.Keyspace { return r.view.Catalog.Named(r.Keyspace) }

func (r *repairer) shardID() cluster.ShardID {
	return cluster.ShardID{Keyspace: r.keyspace().ID, Index: r.Shard}
}

// check returns an error unless the repair can be carried through.
func (r *repairer) check(ctx context.Context) error {
	if r.keyspace() == nil {
		return noSuchKeyspace(r.Keyspace)
	}
	shard := r.view.Shard(r.shardID())
	if shard == nil {
		return fmt.Errorf("%q has no shard %d: see `hydractl cluster status`", r.Keyspace, r.Shard)
	}
	if slices.Contains(r.Nodes, r.Source) {
		return fmt.Errorf("the copy on %q cannot be replaced with itself: give another node with --from", r.Source)
	}
	for _, name := range append([]string{r.Source}, r.Nodes...) {
		if !r.view.Synced(shard, name) {
			return fmt.Errorf("%q has no copy of that shard that is in sync: see `hydractl cluster status`", name)
		}
	}
	if len(r.view.Swat) == 0 {
		return errors.New("no SWAT member runs, and a copy cannot leave or join the in-sync set without one")
	}
	// The question changes nothing, and fails on a node whose release cannot repair.
	for _, name := range r.Nodes {
		if _, err := r.isReplacing(ctx, name); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (r *repairer) pinAndReplace(ctx context.Context) error {
	if err := r.nodes.Pin(ctx, r.Keyspace, r.Shard, r.Source); err != nil {
		return fmt.Errorf("make %s the primary: %w", r.Source, err)
	}
	for _, name := range r.Nodes {
		if err := r.replaceCopy(ctx, name); err != nil {
			return fmt.Errorf("replace the copy on %s: %w", name, err)
		}
	}
	return nil
}

func (r *repairer) replaceCopy(ctx context.Context, node string) error {
	begin := wire.RepairRequest{Shard: r.shardID(), Begin: true, Source: r.Source}
	if _, err := r.ask(ctx, node, begin); err != nil {
		return err
	}
	err := Poll(ctx, func() (bool, error) {
		r.nodes.reportWaiting(fmt.Sprintf("copying from %s to %s", r.Source, node))
		replacing, err := r.isReplacing(ctx, node)
		return !replacing, err
	})
	if err != nil {
		return fmt.Errorf("it is not known to be done: see `hydractl cluster status`, and verify again: %w", err)
	}
	return nil
}

func (r *repairer) isReplacing(ctx context.Context, node string) (bool, error) {
	return r.ask(ctx, node, wire.RepairRequest{Shard: r.shardID()})
}

// ask sends a node a request, and reports whether the node is replacing its copy.
func (r *repairer) ask(ctx context.Context, name string, request wire.RepairRequest) (replacing bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	node := r.view.Node(name)
	hello := keyspaceRequest(wire.ForRepair, cluster.Keyspace{ID: request.Shard.Keyspace})
	hello.Repair = &request
	welcome, err := r.nodes.Ask(ctx, node.Addr, hello)
	switch {
	case wire.UnknownPurpose(err):
		return false, errors.New("it runs an older release, which cannot repair a copy: upgrade it")
	case err != nil:
		return false, err
	case welcome.Node != node.Member:
		return false, errRestarted
	}
	return welcome.Repairing, nil
}

// restorePin puts back the pin that the shard had before the repair, or none, even after an interrupt.
func (r *repairer) restorePin(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), unpinTimeout)
	defer cancel()
	pinned := r.keyspace().Pinned[r.Shard]
	// A node can be pinned only while it is in sync. A repaired node may know that it is before the node that we ask
	// does, so a refusal is tried again.
	err := Poll(ctx, func() (bool, error) {
		err := r.nodes.Pin(ctx, r.Keyspace, r.Shard, pinned)
		if _, refused := errors.AsType[*wire.Refusal](err); refused {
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
