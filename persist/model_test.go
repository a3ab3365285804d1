package persist

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

var (
	seeds     = flag.Uint64("seeds", 1, "how many seeds each test against the model runs")
	firstSeed = flag.Uint64("first", 1, "the first of them")
)

// A seed decides the writes. How the background work falls between them is left to the scheduler.
func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(t, seed) })
	}
}

func TestModelWithACrashBeforeEveryStep(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, scenario{crashChance: 1})
		w.run(40)
	})
}

func TestModelWithFailingSteps(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, scenario{crashChance: 0.02, failChance: 0.04})
		w.run(400)
		w.faults.Lock() // The folder is still open, and its background work may fail further steps.
		defer w.faults.Unlock()
		for _, name := range []string{
			"write the journal", "sync the journal", "update the witness", "switch the journal", "create a journal",
			"allocate a journal", "remove a journal", "write a table", "name a table", "remove a table",
		} {
			require.GreaterOrEqual(
				t,
				w.faults.failures[name],
				2,
				"%s must have failed before and after its effect",
				name,
			)
		}
	})
}

func TestModelWithValuesUpToTheLimit(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, scenario{crashChance: 0.01, failChance: 0.002, large: true})
		w.run(30)
	})
}

type scenario struct {
	crashChance float64 // that what a crash before a step would leave is checked
	failChance  float64 // that a step fails
	large       bool
}

// life is a copy from one wipe to the next. Each has an epoch of its own.
type life struct {
	records []record.Record // its snapshot, and then its log
	base    record.Position // 0 until the snapshot is whole
}

// modelCopy is all that a copy has been given, and how much of that has been acknowledged.
type modelCopy struct {
	id      cluster.ShardID
	lives   map[uint32]*life
	epoch   uint32
	end     record.Position
	durable record.Position // the disk must have this or something later
	mayLack bool            // a wipe or a drop has been sent since
}

type world struct {
	*testFolder
	scenario
	random *rand.Rand
	memory *memory
	faults *faults
	noise  []byte

	mu         sync.Mutex
	copies     []*modelCopy
	sentNote   int
	storedNote int
}

func newWorld(t *testing.T, seed uint64, s scenario) *world {
	w := &world{scenario: s, random: rand.New(rand.NewPCG(seed, 1)), memory: newMemory()}
	w.noise = make([]byte, 1<<16)
	if s.large {
		w.noise = make([]byte, layout.MaxValue+1<<16)
	}
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(w.noise)
	for index := range uint32(3) {
		w.copies = append(
			w.copies,
			&modelCopy{id: cluster.ShardID{Keyspace: 1, Index: index}, lives: map[uint32]*life{}, mayLack: true},
		)
	}
	w.faults = &faults{
		world:    w,
		random:   rand.New(rand.NewPCG(seed, 2)),
		failures: map[string]int{},
		synced:   map[string][]byte{},
	}
	options := Options{Memory: w.memory, limits: tinyLimits, intercept: w.faults.intercept}
	w.testFolder = &testFolder{t: t, dir: t.TempDir(), options: options}
	w.faults.image = filepath.Join(t.TempDir(), "image")
	t.Cleanup(func() {
		if w.DB != nil {
			_ = w.Close()
		}
	})
	return w
}

func (w *world) run(rounds int) {
	w.openDespiteFailures()
	for _, c := range w.copies {
		w.replace(c)
	}
	for round := 1; round <= rounds && !w.t.Failed(); round++ {
		c := w.copies[w.random.IntN(len(w.copies))]
		switch choice := w.random.IntN(100); {
		case choice < 2:
			w.drop(c)
			w.replace(c)
		case choice < 5:
			w.replace(c)
		case choice < 10:
			w.setNote()
		case choice < 13:
			w.restart()
		case choice < 18:
			w.replayBesideWrites(c)
		default:
			w.write(w.copies[:1+w.random.IntN(len(w.copies))]...)
		}
		if round%20 == 0 {
			w.checkSize()
		}
	}
	w.checkSize()
	w.restart()
	w.faults.Lock()
	defer w.faults.Unlock()
	w.t.Logf("%d steps, %d crashes, %d pieces of checkpoints", w.faults.steps, w.faults.crashes, w.faults.pieces())
	require.Positive(w.t, w.faults.pieces())
}

func (w *world) retry(what string, try func() error) {
	testkit.Until(w.t, what, func() bool {
		err := try()
		if err != nil {
			require.ErrorIs(w.t, err, errInjected, what)
		}
		return err == nil
	})
}

func (w *world) openDespiteFailures() {
	w.retry("the folder opens", func() (err error) {
		w.DB, err = OpenWith(context.Background(), w.dir, w.options)
		return err
	})
}

func (w *world) restart() {
	_ = w.Close() // which may have been made to fail
	w.DB = nil
	w.memory.mu.Lock() // no checkpoint until the copies are loaded
	w.openDespiteFailures()
	err := w.check(w.DB)
	w.memory.mu.Unlock()
	require.NoError(w.t, err)
}

func (w *world) value() []byte {
	size := w.random.IntN(300)
	switch choice := w.random.IntN(100); {
	case choice < 5:
		size = 0
	case choice < 8:
		size = w.random.IntN(8 << 10)
	case choice < 9 && w.large:
		size = w.random.IntN(layout.MaxValue >> w.random.IntN(8))
	}
	return w.noise[w.random.IntN(1<<15):][:size]
}

func (w *world) record(position record.Position) record.Record {
	r := record.Record{Kind: record.Put, Position: position, Clock: int64(position.Number() / 7)}
	r.Key = fmt.Append(nil, w.random.IntN(100))
	switch choice := w.random.IntN(100); {
	case choice < 1:
		return record.Record{
			Kind:     record.Forget,
			Position: position,
			Outcome:  record.Outcome{Result: int64(position - 20)},
		}
	case choice < 5:
		r.Kind = record.Note
		r.Key = nil
	case choice < 20: // or an expiry, which is the same record without a caller
		r.Kind = record.Delete
	case choice < 30:
		r.Content = layout.Content{Type: layout.Hash, Value: layout.AppendField(nil, []byte("field"), w.value())}
	case choice < 40:
		r.Content = layout.Content{Expiry: w.random.Int64N(layout.MaxExpiry), Cost: w.random.Uint32(), Value: w.value()}
	default:
		r.Value = w.value()
	}
	if w.random.IntN(4) > 0 {
		r.Outcome = record.Outcome{
			Caller: 1 + w.random.Uint64N(30),
			Number: uint64(position),
			Result: w.random.Int64N(3) - 1,
		}
	}
	return r
}

// extend makes up the next records of a copy.
func (w *world) extend(c *modelCopy) []record.Record {
	w.mu.Lock()
	defer w.mu.Unlock()
	records := make([]record.Record, 1+w.random.IntN(60))
	for i := range records {
		c.end++
		records[i] = w.record(c.end)
	}
	if w.large && c.id.Index == 0 && c.end.Number() < 200 && c.epoch == 1 {
		records[0] = record.Record{
			Kind:     record.Put,
			Position: records[0].Position,
			Key:      bytes.Repeat([]byte("k"), layout.MaxKey),
		}
		records[0].Value = w.noise[:layout.MaxValue]
	}
	c.lives[c.epoch].records = append(c.lives[c.epoch].records, records...)
	return records
}

// write stores a batch of each copy at once. A primary's memory is ahead of its disk, and a secondary's may be behind.
func (w *world) write(copies ...*modelCopy) {
	var writes sync.WaitGroup
	for _, c := range copies {
		records := w.extend(c)
		memoryFirst := w.random.IntN(4) > 0
		writes.Go(func() {
			if memoryFirst {
				w.memory.apply(c.id, records...)
			}
			w.storeDespiteFailures(c, logOf(records...))
			w.acknowledge(c)
			if !memoryFirst {
				w.memory.apply(c.id, records...)
			}
		})
	}
	writes.Wait()
}

func (w *world) storeDespiteFailures(c *modelCopy, batch *record.Batch) {
	for {
		err := w.tryStore(c.id, batch)
		if err != nil && !errors.Is(err, errInjected) {
			w.t.Error(err)
		}
		if !errors.Is(err, errInjected) {
			return
		}
	}
}

func (w *world) acknowledge(c *modelCopy) {
	w.mu.Lock()
	defer w.mu.Unlock()
	c.durable = c.end
	c.mayLack = false
}

func (w *world) beginLife(c *modelCopy) {
	w.memory.wipe(c.id)
	w.mu.Lock()
	defer w.mu.Unlock()
	c.mayLack = true
	c.epoch++
	c.end = record.Start(c.epoch) + 100
	c.lives[c.epoch] = &life{}
}

func (w *world) drop(c *modelCopy) {
	w.beginLife(c)
	w.storeDespiteFailures(c, nil)
}

// replace gives a copy a snapshot in several batches, while the others go on.
func (w *world) replace(c *modelCopy) {
	w.beginLife(c)
	for part := range 3 {
		records := w.extend(c)
		w.memory.apply(c.id, records...)
		batch := &record.Batch{Wipe: part == 0, Snapshot: encode(records...)}
		if part == 2 {
			batch.Complete = true
			batch.Base = c.end
			w.mu.Lock()
			c.lives[c.epoch].base = c.end
			w.mu.Unlock()
		}
		w.storeDespiteFailures(c, batch)
		if other := w.copies[0]; other != c && !other.mayLack {
			w.write(other)
		}
	}
	w.acknowledge(c)
	w.memory.setOnDisk(c.id)
}

func noteNumbered(number int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%8d", number), []int{0, 1, 20}[number%3]+1)
}

func (w *world) setNote() {
	w.mu.Lock()
	w.sentNote++
	w.mu.Unlock()
	w.retry("a note is stored", func() error { return w.SetNote("note", noteNumbered(w.sentNote)) })
	w.mu.Lock()
	w.storedNote = w.sentNote
	w.mu.Unlock()
}

func (w *world) replayBesideWrites(c *modelCopy) {
	pin := w.Pin(c.id)
	defer pin.Release()
	w.write(c)
	upTo := c.end - 1
	w.write(c)
	replayed := newState()
	replayed.position = upTo
	done := make(chan error)
	go func() { done <- pin.Replay(context.Background(), upTo, replayed.apply) }()
	w.write(w.copies...)
	err := <-done
	if errors.Is(err, errInjected) {
		return
	}
	require.NoError(w.t, err)
	require.Equal(w.t, c.stateAt(upTo), replayed)
}

// checkSize waits until the folder is within three times its data, beside what it takes when it is empty.
func (w *world) checkSize() {
	empty := tinyLimits.ballastBytes + tinyLimits.idleSlack + 2*(tinyLimits.journalBytes+walMargin+badgerFilesBytes)
	testkit.Until(w.t, "the folder follows its data", func() bool {
		return diskBytes(w.dir) <= 3*w.memory.dataBytes()+empty
	})
}

// stateAt returns nil for a position that the copy has never stood for.
func (c *modelCopy) stateAt(position record.Position) *state {
	l := c.lives[position.Epoch()]
	if l == nil || l.base == 0 || position < l.base {
		return nil
	}
	last := slices.IndexFunc(l.records, func(r record.Record) bool { return r.Position == position })
	return newState(l.records[:last+1]...)
}

// check requires each copy to be exactly a prefix of what it was given, and no shorter than was acknowledged.
func (w *world) check(db *DB) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.copies {
		if !slices.Contains(db.Copies(), c.id) {
			if !c.mayLack {
				return fmt.Errorf("%v is gone", c.id)
			}
			continue
		}
		loaded, err := loadState(db, c.id)
		if err != nil {
			return err
		}
		if loaded.position < c.durable {
			return fmt.Errorf("%v is at %v, and %v was acknowledged", c.id, loaded.position, c.durable)
		}
		if !reflect.DeepEqual(loaded, c.stateAt(loaded.position)) {
			return fmt.Errorf("%v differs from its history at %v", c.id, loaded.position)
		}
	}
	note, _ := db.Note("note")
	isStored := bytes.Equal(note, noteNumbered(w.storedNote)) || (w.storedNote == 0 && note == nil)
	if !isStored && !bytes.Equal(note, noteNumbered(w.sentNote)) {
		return fmt.Errorf("the note is %.16q, not number %d", note, w.storedNote)
	}
	return nil
}

var errInjected = errors.New("an injected failure")

// faults fails steps, and checks what a crash before them would leave.
type faults struct {
	sync.Mutex
	world  *world
	random *rand.Rand
	image  string
	synced map[string][]byte // each write-ahead log as of its last sync

	steps, crashes int
	failures       map[string]int
	seenPieces     map[string]bool
}

func (f *faults) intercept(name string, step func() error) error {
	f.Lock()
	defer f.Unlock()
	f.steps++
	f.notePieces()
	if f.random.Float64() < f.world.crashChance && !f.world.t.Failed() {
		f.crashes++
		if err := f.checkCrash(name); err != nil {
			f.world.t.Errorf("a crash before step %d, %q: %v", f.steps, name, err)
		}
	}

	// Whatever the chances bring, each kind of step fails twice.
	failed := f.failures[name]
	fails := f.random.Float64() < f.world.failChance || (f.world.failChance > 0.01 && failed < 2)
	if fails {
		f.failures[name]++
	}
	if fails && failed%2 == 0 {
		return errInjected
	}
	err := step()
	if fails && err == nil {
		return errInjected
	}
	if name == "sync the journal" && !f.world.large {
		f.noteSynced()
	}
	return err
}

func (f *faults) wals() []string {
	paths, _ := filepath.Glob(filepath.Join(f.world.dir, journalDir, "*", "*"+walSuffix))
	return paths
}

func (f *faults) noteSynced() {
	clear(f.synced)
	for _, path := range f.wals() {
		if info, err := os.Stat(path); err == nil && info.Size() < 1<<20 {
			f.synced[path], _ = os.ReadFile(path)
		}
	}
}

func (f *faults) notePieces() {
	if f.seenPieces == nil {
		f.seenPieces = map[string]bool{}
	}
	for _, path := range files(filepath.Join(f.world.dir, checkpointDir), tableSuffix) {
		f.seenPieces[path] = true
	}
}

func (f *faults) pieces() int { return len(f.seenPieces) }

func (f *faults) checkCrash(before string) error {
	defer func() { _ = os.RemoveAll(f.image) }()
	err := copyFolder(f.world.dir, f.image)
	if err == nil && before == "sync the journal" {
		err = f.loseUnsyncedSectors()
	}
	if err != nil {
		return err
	}
	db, err := OpenWith(context.Background(), f.image, Options{limits: tinyLimits})
	if err != nil {
		return err
	}
	return errors.Join(f.world.check(db), db.Close())
}

// loseUnsyncedSectors makes the crash a power cut, in which any of them may not have reached the disk.
func (f *faults) loseUnsyncedSectors() error {
	const sector = 512
	for path, synced := range f.synced {
		copied := filepath.Join(f.image, path[len(f.world.dir):])
		data, err := os.ReadFile(copied)
		if err != nil || len(data) != len(synced) {
			continue // it has been removed or trimmed since
		}
		for at := 0; at+sector <= len(data); at += sector {
			if f.random.IntN(8) == 0 {
				copy(data[at:], synced[at:at+sector])
			}
		}
		if err := os.WriteFile(copied, data, 0o600); err != nil {
			return err
		}
	}
	return nil
}
