package backup

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func format1Fixture(t *testing.T) []byte {
	const checksum = "ec2fae871b5e0a4d6afa72dca66e910b1409185ec2dd9e52ead0ea7dd46bba5b"
	return testkit.ReleasedFixture(t, "testdata/format1.backup", checksum)
}

func start(t *testing.T) (*Restore, string) {
	addr := nodetest.Start(t, nodetest.Config(t)).Addr()
	job := Job{Cluster: control.At(addr), Progress: func(string, int64, int64) {}}
	return &Restore{Job: job, Warn: func(string) {}}, addr
}

func verify(t *testing.T, file []byte) (*Verified, error) {
	return Verify(testkit.Context(t), bytes.NewReader(file), func(int64) {})
}

func (r *Restore) from(t *testing.T, file []byte) error {
	v, err := verify(t, file)
	require.NoError(t, err)
	_, err = r.Run(testkit.Context(t), v)
	return err
}

// Every later version must restore what an earlier one has saved.
func TestFormat1IsRestored(t *testing.T) {
	const century = 100 * 365 * 24 * time.Hour
	job, addr := start(t)
	c, ctx := nodetest.Dial(t, addr), testkit.Context(t)
	file := format1Fixture(t)
	require.NoError(t, job.from(t, file))
	values, err := c.GetBatch(ctx, [][]byte{[]byte("\x00\xff"), []byte("expiring")})
	require.NoError(t, err)
	require.Equal(t, [][]byte{{}, []byte("soon")}, values)
	fields, err := c.HGetAll(ctx, []byte("hash"))
	require.NoError(t, err)
	require.Equal(t, map[string][]byte{"field": []byte("value")}, fields)
	ttl, err := c.TimeToLive(ctx, []byte("expiring"))
	require.NoError(t, err)
	require.InDelta(t, century, ttl, float64(century/2))

	require.ErrorContains(t, job.from(t, file), "holds 3 keys")
	job.Overwrite = true
	require.NoError(t, job.from(t, file))
}

func TestEveryCutAndEveryChangedByteIsRefused(t *testing.T) {
	file := format1Fixture(t)
	for i := range file {
		_, err := verify(t, file[:i])
		require.Error(t, err, i)
		changed := bytes.Clone(file)
		changed[i] ^= 1
		_, err = verify(t, changed)
		require.Error(t, err, i)
	}
	_, err := verify(t, append(bytes.Clone(file), 0))
	require.ErrorIs(t, err, ErrDamaged)
	_, err = verify(t, bytes.Replace(file, []byte("format 1"), []byte("format 2"), 1))
	require.ErrorContains(t, err, "run a newer version")
}

// interrupter does something whenever a backup has a frame to write.
type interrupter struct {
	io.Writer
	do func()
}

func (w interrupter) Write(p []byte) (int, error) {
	w.do()
	return w.Writer.Write(p)
}

// In mid-backup a round of writes gives every key the next number, so a shard that is saved as it was at one instant
// has only one. A split halfway makes the backup begin that shard again.
func TestAShardIsSavedAsItWasAtOneInstant(t *testing.T) {
	const keys, size = 600, 8 << 10
	for _, split := range []bool{false, true} {
		job, addr := start(t)
		ctx, round := testkit.Context(t), 0
		_, err := job.Cluster.Create(ctx, cluster.Keyspace{Name: "one", Shards: 1, Durability: cluster.None})
		require.NoError(t, err)
		c := nodetest.Dial(t, addr, client.WithKeyspace("one"))
		overwrite := func() {
			if round++; round == 2 && split {
				_, err := job.Cluster.Alter(ctx, cluster.Keyspace{Name: "one", MinShards: 2})
				require.NoError(t, err)
			}
			for i := 0; i < keys && round <= 3; i++ {
				require.NoError(t, c.Set(ctx, fmt.Append(nil, i), fmt.Appendf(nil, "%0*d", size, round)))
			}
			if round <= 3 {
				require.NoError(t, c.Delete(ctx, fmt.Append(nil, round)))
			}
		}
		overwrite()
		var file bytes.Buffer
		job.Keyspaces, job.As = []string{"one"}, "again"
		_, err = job.Write(ctx, interrupter{&file, overwrite})
		require.NoError(t, err)
		require.Greater(t, round, 3)
		require.NoError(t, job.from(t, file.Bytes()))

		restored := nodetest.Dial(t, addr, client.WithKeyspace("again"))
		for i := range keys {
			value, err := restored.Get(ctx, fmt.Append(nil, i))
			if number, _ := strconv.Atoi(string(value)); i == 3 {
				require.ErrorIs(t, err, client.ErrNotFound)
			} else {
				require.Equal(t, 3, number, i)
			}
		}
	}
}

func FuzzChanges(f *testing.F) {
	f.Add(appendChange(nil, &record.Record{Kind: record.Put, Key: []byte("key")}))
	f.Fuzz(func(t *testing.T, changes []byte) {
		_ = eachChange(changes, func(r *record.Record) error {
			require.LessOrEqual(t, len(appendChange(nil, r)), len(changes))
			return nil
		})
	})
}
