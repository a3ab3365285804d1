package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/sys/host"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

const (
	// maxAttempts bounds how often the dump of one shard is begun.
	maxAttempts = 5
	// requestTimeout is long enough for a request to outlast a failover.
	requestTimeout = time.Minute
	// lastPlace is the end of a keyspace's hash ring, of which each shard holds one range.
	lastPlace = math.MaxUint32
)

// Job says what to back up. It is also part of a [Restore].
type Job struct {
	Cluster control.Cluster
	// Keyspaces, if it is empty, stands for all stores in a backup, and for all that the file holds in a restore.
	Keyspaces []string
	// Progress hears how many keys of a keyspace are done.
	Progress func(keyspace string, done, total int64)
}

func (j *Job) dial(ctx context.Context, keyspace *cluster.Keyspace) (*driver.Client, error) {
	settings := driver.Defaults()
	settings.Caller = j.Cluster.Caller
	settings.Keyspace = keyspace.Name
	settings.KeyspaceID = keyspace.ID
	settings.Timeout = requestTimeout
	return bulk.Dial(ctx, j.Cluster.Addrs, settings)
}

// Write backs the keyspaces up while they serve.
func (j *Job) Write(ctx context.Context, to io.Writer) (*Summary, error) {
	survey, err := j.Cluster.Look(ctx)
	if err != nil {
		return nil, err
	}
	view := survey.View
	chosen, err := j.chooseKeyspaces(view)
	if err != nil {
		return nil, err
	}

	summary := &Summary{
		ClusterID: view.Catalog.ClusterID,
		Version:   host.BuildVersion(),
		Began:     time.Now().UTC(),
		Keyspaces: []Keyspace{},
	}
	frames := newFrameWriter(to)
	for _, keyspace := range chosen {
		saved := Keyspace{Keyspace: portableSettings(view, keyspace)}
		if err := j.writeKeyspace(ctx, frames, &saved); err != nil {
			return nil, fmt.Errorf("back up %q: %w", keyspace.Name, err)
		}
		summary.Keyspaces = append(summary.Keyspaces, saved)
	}
	if err := frames.write(kindEnd, wire.JSON(summary)); err != nil {
		return summary, err
	}
	return summary, frames.out.Flush()
}

func (j *Job) chooseKeyspaces(view *cluster.View) (chosen []cluster.Keyspace, err error) {
	for _, name := range j.Keyspaces {
		if view.Catalog.Named(name) == nil {
			return nil, fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", name)
		}
	}
	for _, keyspace := range view.Catalog.Keyspaces {
		byDefault := len(j.Keyspaces) == 0 && keyspace.Mode == cluster.Store
		if byDefault || slices.Contains(j.Keyspaces, keyspace.Name) {
			chosen = append(chosen, keyspace)
		}
	}
	return chosen, nil
}

// portableSettings returns the settings with which to create a keyspace anew: with as many shards as it has now, and
// without its tokens and all that names this cluster's nodes or shards.
func portableSettings(view *cluster.View, keyspace cluster.Keyspace) cluster.Keyspace {
	keyspace.Shards = max(keyspace.Shards, len(view.ShardsOf(keyspace.ID)))
	keyspace.MinShards = 0
	keyspace.FoundedOn = len(view.EligibleNodes())
	keyspace.Tokens = nil
	keyspace.Pinned = nil
	keyspace.AcceptLoss = nil
	return keyspace
}

// writeKeyspace fills in how much a keyspace holds, and writes it with all its shards.
func (j *Job) writeKeyspace(ctx context.Context, frames *frameWriter, keyspace *Keyspace) error {
	client, err := j.dial(ctx, &keyspace.Keyspace)
	if err != nil {
		return err
	}
	defer client.Close()
	usage, err := client.Usage(ctx)
	if err != nil {
		return err
	}
	keyspace.Items = usage.Items
	keyspace.UsedBytes = usage.UsedBytes
	if err := frames.write(kindKeyspace, wire.JSON(keyspace)); err != nil {
		return err
	}

	shards := &shardWriter{
		client:   client,
		frames:   frames,
		progress: func(done int64) { j.Progress(keyspace.Name, min(done, keyspace.Items), keyspace.Items) },
	}
	return shards.writeAll(ctx)
}

// shardWriter writes the shards of one keyspace.
type shardWriter struct {
	client   *driver.Client
	frames   *frameWriter
	progress func(done int64)

	changes []byte // that have yet to be written as a frame
	done    int64  // counts all changes, so it may exceed the number of keys
}

// writeAll goes round the hash ring. Each shard tells where its range ends, so shards may be split meanwhile.
func (w *shardWriter) writeAll(ctx context.Context) error {
	var place uint64
	for place <= lastPlace {
		last, err := w.writeShard(ctx, place)
		if err != nil {
			return err
		}
		place = last + 1
	}
	return nil
}

// writeShard writes the shard that holds a place, and returns the last place of its range. It begins again if the shard
// is split, or if the shard's log moves on too fast for the dump to follow.
func (w *shardWriter) writeShard(ctx context.Context, place uint64) (last uint64, err error) {
	invariant.Check(len(w.changes) == 0, "a frame holds the changes of only one shard")
	for attempt := 1; ; attempt++ {
		last, err = w.client.Dump(ctx, place, w.add)
		switch {
		case err == nil:
			return last, w.endShard()
		case !errors.Is(err, driver.ErrOvertaken):
			return 0, err
		case attempt == maxAttempts:
			return 0, fmt.Errorf("%w, %d times: write it to a faster place, or when there are fewer writes",
				err, maxAttempts)
		}
		if err := w.abandonAttempt(); err != nil {
			return 0, err
		}
	}
}

func (w *shardWriter) add(r *record.Record) error {
	w.changes = appendChange(w.changes, r)
	w.done++
	if len(w.changes) < frameBytes {
		return nil
	}
	return w.flush()
}

func (w *shardWriter) flush() error {
	invariant.Check(len(w.changes) <= maxFrame, "a frame of changes is small enough to be read back")
	w.progress(w.done)
	err := w.frames.write(kindChanges, w.changes)
	w.changes = w.changes[:0]
	return err
}

func (w *shardWriter) endShard() error {
	if err := w.flush(); err != nil {
		return err
	}
	return w.frames.write(kindShardEnd, nil)
}

// abandonAttempt marks the frames of this attempt as void, since frames that have been written cannot be taken back.
func (w *shardWriter) abandonAttempt() error {
	w.changes = w.changes[:0]
	return w.frames.write(kindAbandon, nil)
}
