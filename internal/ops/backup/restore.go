package backup

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
)

const (
	createTimeout      = time.Minute
	changesPerProgress = 4096
)

// Restore says what to restore, and where.
type Restore struct {
	Job
	As        string // another name for the keyspace, of which there must be only one
	Overwrite bool   // allows a keyspace to hold keys already
	Warn      func(string)
}

// Run restores a backup, and returns the keyspaces as they are afterwards. It checks all that it can before it changes
// anything.
func (r *Restore) Run(ctx context.Context, backup *Verified) ([]Keyspace, error) {
	targets, err := r.plan(ctx, backup)
	if err != nil {
		return nil, fmt.Errorf("%w. Nothing has been changed", err)
	}
	restored := []Keyspace{}
	for _, t := range targets {
		keyspace, err := r.restoreKeyspace(ctx, backup, t)
		if err != nil {
			return nil, fmt.Errorf("restore %q: %w. Once that is mended, run this again with --overwrite",
				t.settings.Name, err)
		}
		restored = append(restored, keyspace)
	}
	return restored, nil
}

func (r *Restore) restoreKeyspace(ctx context.Context, backup *Verified, t target) (_ Keyspace, err error) {
	keyspace := &t.settings
	ceiling := max(keyspace.Memory, uint64(t.saved.UsedBytes))
	if keyspace.ID == 0 {
		ceiling = math.MaxUint64 // a new keyspace will hold nothing but the backup
		keyspace, err = r.create(ctx, t.settings)
		if err != nil {
			return Keyspace{}, err
		}
	}
	client, err := r.dial(ctx, keyspace)
	if err != nil {
		return Keyspace{}, err
	}
	defer client.Close()

	limit := &raisedLimit{cluster: r.Cluster, client: client, keyspace: keyspace, warn: r.Warn, ceiling: ceiling}
	_, loadErr := bulk.Load(ctx, client, bulk.Options{MakeRoom: limit.raise}, r.changesFor(t, backup))
	resetErr := limit.reset(ctx)
	if err := errors.Join(loadErr, resetErr); err != nil {
		return Keyspace{}, err
	}
	usage, err := client.Usage(ctx)
	return Keyspace{Keyspace: *keyspace, Items: usage.Items, UsedBytes: usage.UsedBytes}, err
}

func (r *Restore) create(ctx context.Context, settings cluster.Keyspace) (*cluster.Keyspace, error) {
	creating, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	// Since the plan was made, a keyspace that was restored earlier may have been given this one's number.
	survey, err := r.Cluster.Look(ctx)
	if err == nil && settings.Number != 0 && survey.View.Catalog.Numbered(settings.Number) != nil {
		settings.Number = 0
	}
	return r.Cluster.Create(creating, settings)
}

// changesFor returns the backup's changes for one target, and reports the progress as they are read.
func (r *Restore) changesFor(t target, backup *Verified) bulk.Source {
	return func(put func(*record.Record, int64) error) error {
		var done int64
		return backup.Each(t.index, func(change *record.Record) error {
			done++
			if done%changesPerProgress == 0 {
				r.Progress(t.settings.Name, min(done, t.saved.Items), t.saved.Items)
			}
			return put(change, 0)
		})
	}
}
