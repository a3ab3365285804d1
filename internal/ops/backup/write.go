package backup

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/sys/host"
)

// attempts bounds how often one shard is begun again.
const attempts = 5

// Job is a backup or a restore.
type Job struct {
	Cluster   control.Cluster
	Keyspaces []string // by default all stores for a backup, and all that there are for a restore
	Progress  func(keyspace string, done, total int64)
}

func (j *Job) dial(ctx context.Context, k *cluster.Keyspace) (*driver.Client, error) {
	settings := driver.Defaults()
	settings.Caller, settings.Keyspace, settings.KeyspaceID, settings.Timeout = j.Cluster.Caller, k.Name, k.ID, time.Minute
	return bulk.Dial(ctx, j.Cluster.Addrs, settings)
}

// Write backs the keyspaces up while they serve.
func (j *Job) Write(ctx context.Context, to io.Writer) (*Summary, error) {
	survey, err := j.Cluster.Look(ctx)
	if err != nil {
		return nil, err
	}
	view := survey.View
	for _, name := range j.Keyspaces {
		if view.Catalog.Named(name) == nil {
			return nil, fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", name)
		}
	}
	summary := &Summary{ClusterID: view.Catalog.ClusterID, Version: host.BuildVersion(), Began: time.Now().UTC(), Keyspaces: []Keyspace{}}
	w := &frameWriter{out: bufio.NewWriter(to)}
	_, _ = fmt.Fprintf(w.out, firstLine, format) // Flush repeats an error
	for _, k := range view.Catalog.Keyspaces {
		if !slices.Contains(j.Keyspaces, k.Name) && (len(j.Keyspaces) > 0 || k.Mode != cluster.Store) {
			continue
		}
		k.Shards, k.MinShards, k.FoundedOn = max(k.Shards, len(view.ShardsOf(k.ID))), 0, len(view.Homes())
		k.Tokens = nil
		k.Pinned = nil
		k.AcceptLoss = nil
		saved := Keyspace{Keyspace: k}
		if err := j.writeKeyspace(ctx, w, &saved); err != nil {
			return nil, fmt.Errorf("back up %q: %w", k.Name, err)
		}
		summary.Keyspaces = append(summary.Keyspaces, saved)
	}
	return summary, cmp.Or(w.write(kindEnd, wire.JSON(summary)), w.out.Flush())
}

func (j *Job) writeKeyspace(ctx context.Context, w *frameWriter, k *Keyspace) error {
	c, err := j.dial(ctx, &k.Keyspace)
	if err != nil {
		return err
	}
	defer c.Close()
	usage, err := c.Usage(ctx)
	if err != nil {
		return err
	}
	k.Items = usage.Items
	k.UsedBytes = usage.UsedBytes
	if err := w.write(kindKeyspace, wire.JSON(k)); err != nil {
		return err
	}
	var changes []byte
	var done int64
	flush := func() error {
		j.Progress(k.Name, min(done, k.Items), k.Items)
		defer func() { changes = changes[:0] }()
		return w.write(kindChanges, changes)
	}
	for place, attempt := uint64(0), 1; place < 1<<32; {
		last, err := c.Dump(ctx, place, func(r *record.Record) error {
			changes = appendChange(changes, r)
			done = done + 1
			if len(changes) < frameBytes {
				return nil
			}
			return flush()
		})
		switch {
		case err == nil:
			err = cmp.Or(flush(), w.write(kindShardEnd, nil))
			place = last + 1
			attempt = 1
		case errors.Is(err, driver.ErrOvertaken) && attempt < attempts:
			err = w.write(kindAbandon, nil)
			changes = changes[:0]
			attempt = attempt + 1
		case errors.Is(err, driver.ErrOvertaken):
			err = fmt.Errorf("%w, %d times: write it to a faster place, or when there are fewer writes", err, attempts)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
