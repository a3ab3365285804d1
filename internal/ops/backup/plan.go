package backup

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// target says where one keyspace of the backup goes.
type target struct {
	index    int              // in the backup's summary
	saved    *Keyspace        // as the backup has it
	settings cluster.Keyspace // in the cluster; the ID is 0 if the keyspace has yet to be created
}

// plan finds a target for each keyspace that is to be restored, and checks that it fits there. It changes nothing.
func (r *Restore) plan(ctx context.Context, backup *Verified) ([]target, error) {
	targets, err := r.chooseTargets(backup)
	if err != nil {
		return nil, err
	}
	survey, err := r.Cluster.Look(ctx)
	if err != nil {
		return nil, err
	}
	for i := range targets {
		t := &targets[i]
		if existing := survey.View.Catalog.Named(t.settings.Name); existing != nil {
			t.settings = *existing
			err = r.checkExisting(ctx, existing, t.saved)
		} else {
			err = r.adaptNew(&t.settings, survey.View)
		}
		if err != nil {
			return nil, err
		}
	}
	return targets, nil
}

func (r *Restore) chooseTargets(backup *Verified) (targets []target, err error) {
	var held []string
	for i := range backup.Keyspaces {
		saved := &backup.Keyspaces[i]
		held = append(held, saved.Name)
		if len(r.Keyspaces) > 0 && !slices.Contains(r.Keyspaces, saved.Name) {
			continue
		}
		settings := saved.Keyspace
		settings.ID = 0
		settings.Name = cmp.Or(r.As, saved.Name)
		targets = append(targets, target{index: i, saved: saved, settings: settings})
	}
	for _, name := range r.Keyspaces {
		if !slices.Contains(held, name) {
			return nil, fmt.Errorf("the backup has no keyspace %q, only %q", name, held)
		}
	}
	if r.As != "" && len(targets) != 1 {
		return nil, fmt.Errorf("--as renames one keyspace: choose among %q with --keyspace", held)
	}
	return targets, nil
}

// checkExisting returns an error unless a keyspace of the cluster can take a saved one.
func (r *Restore) checkExisting(ctx context.Context, existing *cluster.Keyspace, saved *Keyspace) error {
	client, err := r.dial(ctx, existing)
	if err != nil {
		return err
	}
	defer client.Close()
	usage, err := client.Usage(ctx)
	if err != nil {
		return err
	}

	// A store may have held more than its own limit. The same limit must do for it again: see raisedLimit.
	needed := min(uint64(saved.UsedBytes), saved.Memory)
	switch {
	case usage.Items > 0 && !r.Overwrite:
		return fmt.Errorf("%q holds %d keys: drop it first, restore under another name with --as, or give --overwrite",
			existing.Name, usage.Items)
	case existing.Mode == cluster.Cache && saved.Mode == cluster.Store:
		return fmt.Errorf("%q is a cache here, which would forget keys of the store: drop it first, or use --as",
			existing.Name)
	case existing.Mode == cluster.Store && existing.Memory < needed:
		return fmt.Errorf("%q has a limit of %s, and the backup needs %s: "+
			"raise it with `hydractl keyspace set %[1]s --memory`",
			existing.Name, humanize.IBytes(existing.Memory), humanize.IBytes(uint64(saved.UsedBytes)))
	}
	return nil
}

// adaptNew fits the settings of a keyspace that is to be created to the cluster. It keeps the number of shards.
func (r *Restore) adaptNew(keyspace *cluster.Keyspace, view *cluster.View) error {
	nodes := len(view.EligibleNodes())
	if keyspace.Copies > nodes && nodes > 0 {
		r.Warn(fmt.Sprintf("%q had %d copies, and gets %d: one for each node", keyspace.Name, keyspace.Copies, nodes))
		keyspace.Copies = nodes
		keyspace.MinCopies = min(keyspace.MinCopies, nodes/2+1)
	}
	// With the number 0, the cluster chooses one.
	switch {
	case keyspace.Name == cluster.DefaultKeyspace || r.As != "":
		keyspace.Number = 0
	case view.Catalog.Numbered(keyspace.Number) != nil:
		r.Warn(fmt.Sprintf("%q had the number %d, which is taken here: see `hydractl keyspace list`",
			keyspace.Name, keyspace.Number))
		keyspace.Number = 0
	}
	return keyspace.Check(nodes)
}
