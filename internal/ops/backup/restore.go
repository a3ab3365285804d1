package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
)

// Restore holds the choices of one.
type Restore struct {
	Job
	As        string // another name for the only keyspace
	Overwrite bool   // a keyspace may hold keys already
	Warn      func(string)
}

// target is where one keyspace of the backup goes.
type target struct {
	index    int
	settings cluster.Keyspace // without an id, if it is yet to be created
}

// Run checks all that it can before it changes anything. It returns the keyspaces as they are afterwards.
func (r *Restore) Run(ctx context.Context, backup *Verified) (restored []Keyspace, err error) {
	targets, err := r.plan(ctx, backup)
	if err != nil {
		return nil, fmt.Errorf("%w. Nothing has been changed", err)
	}
	restored = []Keyspace{}
	for _, t := range targets {
		k, err := r.fill(ctx, backup, t)
		if err != nil {
			return nil, fmt.Errorf("restore %q: %w. Once that is mended, run this again with --overwrite", t.settings.Name, err)
		}
		restored = append(restored, k)
	}
	return restored, nil
}

func (r *Restore) plan(ctx context.Context, backup *Verified) (targets []target, err error) {
	var held []string
	for i, k := range backup.Keyspaces {
		held = append(held, k.Name)
		if len(r.Keyspaces) == 0 || slices.Contains(r.Keyspaces, k.Name) {
			k.ID = 0
			k.Name = cmp.Or(r.As, k.Name)
			targets = append(targets, target{i, k.Keyspace})
		}
	}
	for _, name := range r.Keyspaces {
		if !slices.Contains(held, name) {
			return nil, fmt.Errorf("the backup has no keyspace %q, only %q", name, held)
		}
	}
	if r.As != "" && len(targets) != 1 {
		return nil, fmt.Errorf("--as renames one keyspace: choose among %q with --keyspace", held)
	}
	survey, err := r.Cluster.Look(ctx)
	if err != nil {
		return nil, err
	}
	for i := range targets {
		k := &targets[i].settings
		saved := &backup.Keyspaces[targets[i].index]
		if existing := survey.View.Catalog.Named(k.Name); existing != nil {
			*k, err = *existing, r.checkRoom(ctx, existing, saved)
		} else {
			err = r.fit(k, survey.View)
		}
		if err != nil {
			return nil, err
		}
	}
	return targets, nil
}

func (r *Restore) checkRoom(ctx context.Context, k *cluster.Keyspace, saved *Keyspace) error {
	c, err := r.dial(ctx, k)
	if err != nil {
		return err
	}
	defer c.Close()
	switch usage, err := c.Usage(ctx); {
	case err != nil:
		return err
	case usage.Items > 0 && !r.Overwrite:
		return fmt.Errorf("%q holds %d keys: drop it first, restore under another name with --as, or give --overwrite", k.Name, usage.Items)
	case k.Mode == cluster.Cache && saved.Mode == cluster.Store:
		return fmt.Errorf("%q is a cache here, which would forget keys of the store: drop it first, or use --as", k.Name)
	case k.Mode == cluster.Store && k.Memory < min(uint64(saved.UsedBytes), saved.Memory):
		return fmt.Errorf("%q has a limit of %s, and the backup needs %s: raise it with `hydractl keyspace set %[1]s --memory`",
			k.Name, humanize.IBytes(k.Memory), humanize.IBytes(uint64(saved.UsedBytes)))
	}
	return nil
}

// fit adapts the settings of a new keyspace. It keeps its number of shards.
func (r *Restore) fit(k *cluster.Keyspace, view *cluster.View) error {
	nodes := len(view.Homes())
	if k.Copies > nodes && nodes > 0 {
		r.Warn(fmt.Sprintf("%q had %d copies, and gets %d: one for each node", k.Name, k.Copies, nodes))
		k.Copies = nodes
		k.MinCopies = min(k.MinCopies, nodes/2+1)
	}
	if k.Name == cluster.DefaultKeyspace || r.As != "" {
		k.Number = 0
	} else if view.Catalog.Numbered(k.Number) != nil {
		r.Warn(fmt.Sprintf("%q had the number %d, which is taken here: see `hydractl keyspace list`", k.Name, k.Number))
		k.Number = 0
	}
	return k.Check(nodes)
}

func (r *Restore) fill(ctx context.Context, backup *Verified, t target) (_ Keyspace, err error) {
	k := &t.settings
	saved := &backup.Keyspaces[t.index]
	ceiling := max(k.Memory, uint64(saved.UsedBytes))
	if k.ID == 0 {
		ceiling = math.MaxUint64 // it will hold nothing but the backup
		creating, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		if survey, err := r.Cluster.Look(ctx); err == nil && k.Number != 0 && survey.View.Catalog.Numbered(k.Number) != nil {
			k.Number = 0 // one that was restored before it has been given that
		}
		k, err = r.Cluster.Create(creating, *k)
		if err != nil {
			return Keyspace{}, err
		}
	}
	c, err := r.dial(ctx, k)
	if err != nil {
		return Keyspace{}, err
	}
	defer c.Close()
	limit := &raisedLimit{cluster: r.Cluster, client: c, keyspace: k, warn: r.Warn, ceiling: ceiling}
	done := int64(0)
	total := saved.Items
	_, err = bulk.Load(ctx, c, bulk.Options{MakeRoom: limit.raise}, func(put func(*record.Record, int64) error) error {
		return backup.Each(t.index, func(change *record.Record) error {
			done++
			if done%4096 == 0 {
				r.Progress(k.Name, min(done, total), total)
			}
			return put(change, 0)
		})
	})
	if err := errors.Join(err, limit.reset(ctx)); err != nil {
		return Keyspace{}, err
	}
	usage, err := c.Usage(ctx)
	return Keyspace{Keyspace: *k, Items: usage.Items, UsedBytes: usage.UsedBytes}, err
}
