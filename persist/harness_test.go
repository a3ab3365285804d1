package persist

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

// These tests sync many thousand times, and bring about their crashes themselves. So they run in memory, where there
// is room for that. The tests of the node and the drills use a real disk.
func TestMain(m *testing.M) {
	const inMemory = "/dev/shm"
	if free, err := freeBytes(inMemory); err == nil && free > 2<<30 {
		_ = os.Setenv("TMPDIR", inMemory)
	}
	m.Run()
}

var shardA, shardB = cluster.ShardID{Keyspace: 1}, cluster.ShardID{Keyspace: 1, Index: 1}

// tinyLimits make journals, checkpoints and clean-ups come after a few writes.
var tinyLimits = limits{
	runBytes:     2 << 10,
	commitBytes:  16 << 10,
	journalBytes: 64 << 10,
	pieceBytes:   16 << 10,
	blockBytes:   2 << 10,

	reserve:           2 << 20,
	smallJournalBytes: 32 << 10,
	ballastBytes:      1536 << 10,

	idleSlack:    32 << 10,
	busySlack:    64 << 10,
	overdueSlack: 256 << 10,
	idleTime:     20 * time.Millisecond,
	planInterval: 2 * time.Millisecond,
	retryPause:   2 * time.Millisecond,
}

// testFolder is a data folder that is closed at the end of the test.
type testFolder struct {
	*DB
	t       *testing.T
	dir     string
	options Options
}

func newFolder(t *testing.T, options Options) *testFolder {
	f := &testFolder{t: t, dir: t.TempDir(), options: options}
	f.open()
	t.Cleanup(func() {
		if f.DB != nil {
			_ = f.Close()
		}
	})
	return f
}

func (f *testFolder) open() {
	var err error
	f.DB, err = OpenWith(context.Background(), f.dir, f.options)
	require.NoError(f.t, err)
}

func (f *testFolder) close() {
	db := f.DB
	f.DB = nil
	require.NoError(f.t, db.Close())
}

func (f *testFolder) reopen() {
	f.close()
	f.open()
}

func (f *testFolder) tryStore(id cluster.ShardID, batch *record.Batch) error {
	done := make(chan error, 1)
	f.Store(id, batch, func(err error) { done <- err })
	return <-done
}

func (f *testFolder) store(id cluster.ShardID, batch *record.Batch) {
	require.NoError(f.t, f.tryStore(id, batch))
}

func (f *testFolder) load(id cluster.ShardID) *state {
	loaded, err := loadState(f.DB, id)
	require.NoError(f.t, err)
	return loaded
}

func put(position record.Position, key, value string) record.Record {
	return record.Record{
		Kind:     record.Put,
		Position: position,
		Key:      []byte(key),
		Content:  layout.Content{Value: []byte(value)},
	}
}

func encode(records ...record.Record) (b []byte) {
	for i := range records {
		b = records[i].Append(b)
	}
	return b
}

func logOf(records ...record.Record) *record.Batch {
	return &record.Batch{Log: [][]byte{encode(records...)}}
}

// state is the plainest way to apply records.
type state struct {
	position  record.Position
	items     map[string]item
	callers   map[uint64]callerWrite
	forgotten record.Position
}

type item struct {
	version   record.Position
	valueType layout.Type
	cost      uint32
	expiry    int64
	size      int
	digest    uint64
}

type callerWrite struct {
	record.Outcome
	position record.Position
}

func newState(records ...record.Record) *state {
	s := &state{items: map[string]item{}, callers: map[uint64]callerWrite{}}
	for i := range records {
		_ = s.apply(&records[i])
		s.position = max(s.position, records[i].Position)
	}
	return s
}

func (s *state) apply(r *record.Record) error {
	switch r.Kind {
	case record.Put:
		s.items[string(r.Key)] = item{r.Position, r.Type, r.Cost, r.Expiry, len(r.Value), xxhash.Sum64(r.Value)}
	case record.Delete:
		delete(s.items, string(r.Key))
	case record.Forget:
		s.forgotten = max(s.forgotten, record.Position(r.Result))
		isForgotten := func(_ uint64, w callerWrite) bool { return w.position <= record.Position(r.Result) }
		maps.DeleteFunc(s.callers, isForgotten)
	}
	if r.Caller != 0 {
		s.callers[r.Caller] = callerWrite{r.Outcome, r.Position}
	}
	return nil
}

func loadState(db *DB, id cluster.ShardID) (*state, error) {
	s := newState()
	var err error
	s.position, err = db.Load(id, s.apply)
	return s, err
}

// memory holds real stores, as a node does.
type memory struct {
	mu     sync.Mutex
	copies map[cluster.ShardID]*memoryCopy
	onRead func()
}

type memoryCopy struct {
	store   *shard.Store
	applied record.Position
	onDisk  bool
}

type heapRegion []byte

func (heapRegion) Key() verbs.Key   { return 1 }
func (r heapRegion) Bytes() []byte  { return r }
func (heapRegion) Prepare(int, int) {}
func (heapRegion) Close()           {}

func newMemory() *memory { return &memory{copies: map[cluster.ShardID]*memoryCopy{}} }

func (m *memory) wipe(id cluster.ShardID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	store := shard.New(func(size int) (shard.Region, error) { return make(heapRegion, size), nil }, 1)
	m.copies[id] = &memoryCopy{store: store}
}

func (m *memory) setOnDisk(id cluster.ShardID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.copies[id].onDisk = true
}

func (m *memory) apply(id cluster.ShardID, records ...record.Record) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.copies[id]
	for i := range records {
		if err := c.store.Apply(&records[i]); err != nil {
			panic(err)
		}
		c.applied = max(c.applied, records[i].Position)
	}
}

func (m *memory) Sizes(context.Context) (map[cluster.ShardID]Size, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sizes := map[cluster.ShardID]Size{}
	for id, c := range m.copies {
		if c.onDisk {
			usage := c.store.Usage()
			sizes[id] = Size{Items: usage.Items, DataBytes: usage.DataBytes}
		}
	}
	return sizes, nil
}

func (m *memory) dataBytes() (sum int64) {
	sizes, _ := m.Sizes(context.Background())
	for _, size := range sizes {
		sum += size.DataBytes
	}
	return sum
}

func (m *memory) Read(
	_ context.Context, id cluster.ShardID, dst []byte, cursor uint32, upTo record.Position, size int,
) (Block, error) {
	if m.onRead != nil {
		m.onRead()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.copies[id]
	if c == nil || !c.onDisk {
		return Block{}, errors.New("not on disk")
	}
	records, next := c.store.AppendCheckpoint(dst, cursor, upTo, size)
	return Block{Records: records, Next: next, Applied: c.applied}, nil
}

// diskBytes returns what the files under a folder take on the disk.
func diskBytes(dir string) (bytes int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
			}
		}
		return nil
	})
	return bytes
}

// copyFolder gives what a crash would leave. No step may be under way.
func copyFolder(from, to string) error {
	return filepath.WalkDir(from, func(path string, entry fs.DirEntry, err error) error {
		target := filepath.Join(to, path[len(from):])
		switch {
		case err != nil:
			return err
		case entry.IsDir():
			return os.MkdirAll(target, 0o700)
		case entry.Name() == ballastFile:
			return nil
		}
		return copyWithoutTrailingZeros(path, target)
	})
}

func copyWithoutTrailingZeros(from, to string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(to, data[:usedLength(data)], 0o600), os.Truncate(to, int64(len(data))))
}

// usedLength is where the zeros that pad a file begin.
func usedLength(data []byte) int {
	zeros := make([]byte, 4096)
	for bytes.HasSuffix(data, zeros) {
		data = data[:len(data)-len(zeros)]
	}
	return len(bytes.TrimRight(data, "\x00"))
}

// gate lets one step run at a time, so that a test can look at the folder between two.
type gate struct{ sync.Mutex }

func (g *gate) intercept(_ string, step func() error) error {
	g.Lock()
	defer g.Unlock()
	return step()
}

func (g *gate) crash(t *testing.T, dir string) (image string) {
	g.Lock()
	defer g.Unlock()
	image = t.TempDir()
	require.NoError(t, copyFolder(dir, image))
	return image
}
