package persist

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// smallDisk is a folder with one copy, on a disk whose size is only pretended. Taking more than that fails the test.
type smallDisk struct {
	*testFolder
	gate
	memory   *memory
	capacity atomic.Int64
	peak     atomic.Int64
	records  []record.Record
}

func newSmallDisk(t *testing.T, capacity int64) *smallDisk {
	d := &smallDisk{memory: newMemory()}
	d.capacity.Store(capacity)
	d.memory.wipe(shardA)
	d.memory.setOnDisk(shardA)
	d.testFolder = &testFolder{t: t, dir: t.TempDir()}
	limits := tinyLimits
	limits.pieceBytes = 128 << 10 // so that the rest of their last blocks does not matter
	d.options = Options{
		Memory: d.memory,
		limits: limits,
		freeBytes: func(dir string) (int64, error) {
			return max(d.capacity.Load()-diskBytes(dir), 0), nil
		},
		intercept: func(name string, step func() error) error {
			return d.intercept(name, func() error {
				err := step()
				used := diskBytes(d.dir)
				d.peak.Store(max(d.peak.Load(), used))
				if used > d.capacity.Load() {
					t.Errorf("after %q the folder takes %d bytes of %d", name, used, d.capacity.Load())
				}
				return err
			})
		},
	}
	d.open()
	t.Cleanup(d.close)
	return d
}

// write stores a batch of 20 records, as a node does.
func (d *smallDisk) write(kind record.Kind, firstKey int) {
	testkit.Until(d.t, "the disk takes deletes", func() bool { return d.Exhausted() == nil })
	first := len(d.records)
	for key := firstKey; key < firstKey+20; key++ {
		r := record.Record{Kind: kind, Position: record.Position(len(d.records) + 1), Key: fmt.Append(nil, key)}
		if kind == record.Put {
			r.Value = []byte(strings.Repeat("v", 1000))
		}
		d.records = append(d.records, r)
	}
	d.memory.apply(shardA, d.records[first:]...)
	d.store(shardA, logOf(d.records[first:]...))
}

// takeLastByte is what another program does.
func (d *smallDisk) takeLastByte() {
	testkit.Until(d.t, "the log is sealed", func() bool { return d.contents.unsealed() == 0 })
	d.close()
	d.capacity.Store(diskBytes(d.dir))
	d.open()
}

func (d *smallDisk) checkAfterRestart() {
	d.close()
	d.memory.mu.Lock() // no checkpoint until the copy is loaded
	defer d.memory.mu.Unlock()
	d.open()
	require.Equal(d.t, newState(d.records...), d.load(shardA))
}

func TestLogWithoutGarbageGetsNoCheckpoint(t *testing.T) {
	d := newSmallDisk(t, 1<<30)
	for key := 0; key < 1000; key += 20 {
		d.write(record.Put, key)
	}
	sizes, _ := d.memory.Sizes(t.Context())
	d.contents.setLiveSizes(sizes)
	u := d.contents.usage(&d.folder.limits)
	u.idle = true
	u.free = 1 << 30
	require.False(t, u.due())
	require.Empty(t, files(filepath.Join(d.dir, checkpointDir), tableSuffix))
}

func TestOverwritesNeverFillASmallDisk(t *testing.T) {
	d := newSmallDisk(t, tinyLimits.reserve+tinyLimits.ballastBytes+2<<20)
	for i := range 400 {
		d.write(record.Put, i*20%200)
		require.NoError(t, d.Full())
	}
	d.checkAfterRestart()
}

func TestDeletesFreeADiskThatItsOwnDataFills(t *testing.T) {
	d := newSmallDisk(t, tinyLimits.reserve+tinyLimits.ballastBytes+4<<20)
	keys := 0
	for ; d.Full() == nil; keys += 20 {
		d.write(record.Put, keys)
	}
	require.Greater(t, keys, 3000)
	require.ErrorContains(t, d.Full(), d.dir)
	for key := 0; key < keys/4; key += 20 {
		d.write(record.Delete, key)
	}
	testkit.Until(t, "there is room again", func() bool { return d.Full() == nil })
	d.checkAfterRestart()
}

// The data is larger than the ballast, and only the log has it, so no single checkpoint fits.
func TestDeletesFreeADiskWithoutAByteFree(t *testing.T) {
	const keys = 5000
	d := newSmallDisk(t, 1<<30)
	for key := 0; key < keys; key += 20 {
		d.write(record.Put, key)
	}
	d.takeLastByte()
	for range 3 {
		require.ErrorIs(t, d.Full(), errDiskFull)
		require.NoError(t, d.SetNote("view", []byte("a new epoch")))
		d.checkAfterRestart()
	}
	for key := 0; key < keys; key += 100 {
		d.write(record.Delete, key)
	}
	testkit.Until(t, "a tenth of the data's room is free", func() bool {
		free, usable, _ := d.folder.space.room()
		return free > keys*1000/10 && usable > free
	})
	d.checkAfterRestart()

	d.takeLastByte()
	d.store(shardA, nil)
	testkit.Until(t, "the dropped copy has made room", func() bool { return d.Full() == nil })
}

// Another program, or another node's checkpoint, takes the room that a checkpoint has counted on.
func TestCheckpointThatLosesItsRoomGivesBackWhatItTook(t *testing.T) {
	const keys = 5000
	d := newSmallDisk(t, 1<<30)
	for key := 0; key < keys; key += 20 {
		d.write(record.Put, key)
	}
	d.close()
	var robbed sync.Once
	d.memory.onRead = func() {
		robbed.Do(func() {
			d.Lock()
			defer d.Unlock()
			d.capacity.Store(diskBytes(d.dir) + 256<<10) // for what has been promised
		})
	}
	d.open()
	for key := 0; key < keys; key += 100 {
		d.write(record.Delete, key)
	}
	d.capacity.Store(diskBytes(d.dir) + tinyLimits.reserve + 14<<20) // tight enough to ask for a checkpoint
	testkit.Until(t, "the deleted keys have left the disk", func() bool {
		return diskBytes(d.dir) < tinyLimits.ballastBytes+keys*1000*95/100 && d.Exhausted() == nil
	})
	d.checkAfterRestart()
}

func TestCopyFromASnapshotGetsACheckpointWhileThereIsRoom(t *testing.T) {
	d := newSmallDisk(t, 1<<30)
	for key := range 500 {
		d.records = append(d.records, put(record.Position(key+1), fmt.Sprint(key), strings.Repeat("v", 1000)))
	}
	d.memory.apply(shardA, d.records...)
	d.store(shardA, &record.Batch{Wipe: true, Snapshot: encode(d.records...), Complete: true, Base: 500})
	testkit.Until(t, "the snapshot is absorbed", func() bool {
		return d.contents.state(shardA).AbsorbedPosition == 500
	})
	d.checkAfterRestart()
}

func TestWritersAreSlowedRatherThanOutrunACheckpoint(t *testing.T) {
	const keys = 400
	d := newSmallDisk(t, 1<<30)
	d.close()
	d.memory.onRead = func() { time.Sleep(5 * time.Millisecond) } // a worker that has little time to spare
	d.open()
	for i := range 300 {
		d.write(record.Put, i*20%keys)
	}
	fixed := tinyLimits.ballastBytes + (maxUnsealed+2)*(tinyLimits.journalBytes+walMargin+badgerFilesBytes)
	require.Less(t, d.peak.Load(), 4*keys*1000+tinyLimits.overdueSlack+fixed)
}

// Otherwise each would wait for the other.
func TestDeletesAreNotHeldForACheckpointThatHasNothingToFree(t *testing.T) {
	d := newSmallDisk(t, 1<<30)
	d.write(record.Put, 0)
	d.close()
	require.NoError(t, os.Truncate(filepath.Join(d.dir, ballastFile), tinyLimits.ballastBytes/2))
	d.capacity.Store(diskBytes(d.dir))
	d.open()
	require.Error(t, d.folder.space.exhausted.get())
	d.write(record.Delete, 0)
}

func TestManySmallSegmentsAreWorthACheckpoint(t *testing.T) {
	u := usage{limits: &defaultLimits, free: 1 << 40, storedBytes: 1 << 10, closed: make([]uint64, maxSmallSegments)}
	require.False(t, u.due())
	u.closed = append(u.closed, 0)
	require.True(t, u.due())
}

// Under async a copy's newest writes wait for their batch, and so does its checkpoint.
func TestCheckpointsOfSmallCopiesWaitForTheirLogsTogether(t *testing.T) {
	const copies = 8
	m := newMemory()
	f := newFolder(t, Options{Memory: m, limits: tinyLimits})
	for index := range uint32(copies) {
		id := cluster.ShardID{Keyspace: 1, Index: index}
		m.wipe(id)
		records := []record.Record{put(1, "key", strings.Repeat("v", 100<<10)), put(2, "key", "small")}
		f.store(id, logOf(records...))
		m.apply(id, append(records, put(3, "key", "not stored"))...)
	}
	m.mu.Lock()
	for _, c := range m.copies {
		c.onDisk = true
	}
	m.mu.Unlock()
	testkit.Until(t, "most pieces are written", func() bool {
		return len(files(filepath.Join(f.dir, checkpointDir), tableSuffix)) >= copies-1
	})
	require.Zero(t, f.contents.state(shardA).Absorbed)
	f.store(shardA, logOf(put(3, "key", "not stored")))
	testkit.Until(t, "one counts", func() bool { return f.contents.state(shardA).Absorbed > 0 })
}

func TestJournalsAndCheckpointsLeakNothing(t *testing.T) {
	d := newSmallDisk(t, 1<<30)
	count := func(path string) int {
		text, _ := os.ReadFile(path)
		entries, _ := os.ReadDir(path)
		return strings.Count(string(text), d.dir) + len(entries)
	}
	held := func() []int { return []int{runtime.NumGoroutine(), count("/proc/self/fd"), count("/proc/self/maps")} }
	before := held()
	for i := range 200 {
		d.write(record.Put, i*20%200)
	}
	const spareJournal = 15
	testkit.Until(t, "goroutines, descriptors and mappings are back", func() bool {
		after := held()
		return max(after[0]-before[0], after[1]-before[1], after[2]-before[2]) <= spareJournal
	})
}
