package backup

import (
	"bytes"
	"cmp"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

const smallLimit = 768 << 10

// rig is a node on which a test fills keyspaces and restores them.
type rig struct {
	*testing.T
	job      *Restore
	warnings []string
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t}
	r.job, _ = start(t)
	r.job.Warn = func(warning string) { r.warnings = append(r.warnings, warning) }
	return r
}

func (r *rig) create(k cluster.Keyspace) {
	k.Memory = cmp.Or(k.Memory, smallLimit)
	k.Durability = cluster.None
	_, err := r.job.Cluster.Create(testkit.Context(r), k)
	require.NoError(r, err)
}

func (r *rig) alter(k cluster.Keyspace) {
	_, err := r.job.Cluster.Alter(testkit.Context(r), k)
	require.NoError(r, err)
}

func (r *rig) limitOf(name string) uint64 {
	survey, err := r.job.Cluster.Look(testkit.Context(r))
	require.NoError(r, err)
	return survey.View.Catalog.Named(name).Memory
}

func (r *rig) dial(name string) *driver.Client {
	c, err := r.job.dial(testkit.Context(r), &cluster.Keyspace{Name: name})
	require.NoError(r, err)
	r.Cleanup(func() { c.Close() })
	return c
}

// write sends a request for each of so many keys in one pipeline, and goes on past those that find no room.
func (r *rig) write(name, prefix string, keys int, req wire.Request) (refused int) {
	ctx := testkit.Context(r)
	pipeline := r.dial(name).NewPipeline(func(_ int, _ *wire.Reply, err error) {
		if err != nil {
			require.ErrorIs(r, err, driver.ErrFull)
			refused++
		}
	})
	for i := range keys {
		req.Key = fmt.Append(nil, prefix, i)
		pipeline.Add(ctx, i, &req, nil)
	}
	pipeline.Drain(ctx)
	return refused
}

// fill offers a keyspace more than all its shards hold.
func (r *rig) fill(name, prefix string, req wire.Request) (refused int) {
	return r.write(name, prefix, 2*smallLimit/(len(req.Value)+50), req)
}

func (r *rig) content(name string) map[string]string {
	content := map[string]string{}
	require.NoError(r, bulk.Walk(testkit.Context(r), r.dial(name), nil, func(item *record.Record) error {
		content[string(item.Key)] = fmt.Sprint(item.Type, string(item.Value))
		return nil
	}))
	return content
}

// restoreAs backs the keyspace "full" up, and restores it under another name.
func (r *rig) restoreAs(as string) error {
	var file bytes.Buffer
	r.job.Keyspaces = []string{"full"}
	r.job.As = as
	_, err := r.job.Write(testkit.Context(r), &file)
	require.NoError(r, err)
	return r.job.from(r.T, file.Bytes())
}

func stringsOf(size int) wire.Request {
	return wire.Request{Op: wire.OpSet, Value: make([]byte, size)}
}

func TestTheBackupOfAFullKeyspaceIsRestored(t *testing.T) {
	hashes := wire.Request{Op: wire.OpHSet, Value: layout.AppendField(nil, []byte("field"), []byte("value"))}
	cases := map[string]struct {
		mode      cluster.Mode
		values    wire.Request
		then      func(*rig)
		overLimit bool // some shard cannot hold its keys within its share
	}{
		"small strings": {values: stringsOf(10)},
		"large strings": {values: stringsOf(20_000)},
		"hashes":        {values: hashes},
		"a cache":       {values: stringsOf(10), mode: cluster.Cache},
		"partly deleted and filled again": {values: stringsOf(10), then: func(r *rig) {
			r.write("full", "key", 3000, wire.Request{Op: wire.OpDelete})
			r.fill("full", "other", stringsOf(100))
		}},
		"split": {values: stringsOf(100), overLimit: true, then: func(r *rig) {
			r.alter(cluster.Keyspace{Name: "full", MinShards: 6})
		}},
		"with a lowered limit": {values: stringsOf(100), overLimit: true, then: func(r *rig) {
			r.alter(cluster.Keyspace{Name: "full", Memory: smallLimit / 3})
		}},
		"into an empty keyspace with the same settings": {values: stringsOf(10), then: func(r *rig) {
			r.create(cluster.Keyspace{Name: "copy", Shards: 3})
		}},
		"into more shards": {values: stringsOf(20_000), overLimit: true, then: func(r *rig) {
			r.create(cluster.Keyspace{Name: "copy", Shards: 11})
		}},
		"into fewer shards": {values: stringsOf(10), overLimit: true, then: func(r *rig) {
			r.create(cluster.Keyspace{Name: "copy", Shards: 2})
		}},
		"over itself": {values: stringsOf(10), then: func(r *rig) {
			require.NoError(r, r.restoreAs("copy"))
			r.job.Overwrite = true
		}},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.create(cluster.Keyspace{Name: "full", Mode: c.mode, Shards: 3})
			refused := r.fill("full", "key", c.values)
			require.Equal(t, c.mode != cluster.Cache, refused > 0)
			if c.then != nil {
				c.then(r)
			}
			require.NoError(t, r.restoreAs("copy"))
			require.Equal(t, r.content("full"), r.content("copy"))
			require.Equal(t, r.limitOf("full"), r.limitOf("copy"))
			require.Equal(t, c.overLimit, len(r.warnings) > 0, r.warnings)
		})
	}
}

// This is what export and import do, which cannot raise a limit.
func TestTheKeysOfAFullStoreLoadIntoTheSameSettings(t *testing.T) {
	r := newRig(t)
	r.create(cluster.Keyspace{Name: "full", Shards: 3})
	r.create(cluster.Keyspace{Name: "copy", Shards: 3})
	require.Positive(t, r.fill("full", "key", stringsOf(10)))

	ctx, full := testkit.Context(t), r.dial("full")
	_, err := bulk.Load(ctx, r.dial("copy"), bulk.Options{}, func(put func(*record.Record, int64) error) error {
		return bulk.Walk(ctx, full, nil, func(item *record.Record) error { return put(item, 0) })
	})
	require.NoError(t, err)
	require.Equal(t, r.content("full"), r.content("copy"))
}

func TestAKeyspaceWithoutRoomKeepsItsLimit(t *testing.T) {
	r := newRig(t)
	r.create(cluster.Keyspace{Name: "full", Shards: 3})
	r.fill("full", "key", stringsOf(100))

	r.create(cluster.Keyspace{Name: "small", Shards: 3, Memory: smallLimit / 2})
	require.ErrorContains(t, r.restoreAs("small"), "Nothing has been changed")
	require.Empty(t, r.content("small"))

	r.create(cluster.Keyspace{Name: "taken", Shards: 3})
	r.fill("taken", "other", stringsOf(100))
	r.job.Overwrite = true
	require.ErrorIs(t, r.restoreAs("taken"), driver.ErrFull)
	require.EqualValues(t, smallLimit, r.limitOf("taken"))
	require.Len(t, r.warnings, 1)
}
