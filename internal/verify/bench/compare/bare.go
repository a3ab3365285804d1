package compare

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math/bits"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

// bareTable is the floor: a hash table in shared memory with no server, lease, version or second writer. A
// look-up reads a slot and then the record. Only large values have a checksum.
//
//	slot    | signature (32 bits) | number of the record, from 1 (32 bits) |
//	record  | key | value | checksum, if any |
type bareTable struct {
	slots      []byte // a power of two of them, at most half of which are used
	records    []byte
	valueSize  int
	recordSize int

	// loading guards count, and all writing while the table is filled. After that the table has a single caller.
	loading sync.Mutex
	count   int
}

const (
	slotSize     = 8
	checksumSize = 8
	// checkedSize is the size from which on a value has a checksum.
	checkedSize = 1 << 10
)

// enterBareTable returns a table that holds the records of a load.
func enterBareTable(ctx context.Context, l *lab, load bench.Load) (entrant, error) {
	t := &bareTable{valueSize: load.ValueSize, recordSize: bench.KeySize + load.ValueSize}
	if t.hasChecksums() {
		t.recordSize += checksumSize
	}
	slotBytes := slotSize << bits.Len(uint(2*load.Records-1))
	memory, err := mapSharedMemory(slotBytes + load.Records*t.recordSize)
	if err != nil {
		return entrant{}, err
	}
	l.onCleanUp(func() { mem.Unmap(memory) })
	t.slots = memory[:slotBytes]
	t.records = memory[slotBytes:]

	_, err = load.Fill(ctx, t)
	mem.Collapse(memory) // A node moves its memory to huge pages too.
	return entrant{name: "the floor", store: t}, err
}

// mapSharedMemory returns the same kind of memory as a node's clients read.
func mapSharedMemory(size int) ([]byte, error) {
	fd, err := unix.MemfdCreate("floor", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Ftruncate(fd, int64(size)); err != nil {
		return nil, err
	}
	return mem.MapShared(fd, size, unix.PROT_READ|unix.PROT_WRITE)
}

func (t *bareTable) hasChecksums() bool { return t.valueSize >= checkedSize }

func (t *bareTable) record(index int) []byte { return t.records[index*t.recordSize:][:t.recordSize] }

// find returns what follows the key in its record. For a new key it returns nil, and the slot that the key would get.
func (t *bareTable) find(key []byte) (stored, slot []byte, signature uint64) {
	hash := xxhash.Sum64(key)
	signature = hash >> 32
	for at := int(hash) * slotSize; ; at += slotSize {
		slot = t.slots[at&(len(t.slots)-1):]
		word := binary.LittleEndian.Uint64(slot)
		if word == 0 {
			return nil, slot, signature
		}
		if word>>32 == signature {
			record := t.record(int(uint32(word) - 1))
			if bytes.Equal(record[:bench.KeySize], key) {
				return record[bench.KeySize:], slot, signature
			}
		}
	}
}

func (t *bareTable) GetInto(_ context.Context, key, buffer []byte) ([]byte, error) {
	stored, _, _ := t.find(key)
	if stored == nil {
		return nil, client.ErrNotFound
	}
	size := copy(buffer, stored[:t.valueSize])
	value := buffer[:size]
	if t.hasChecksums() && xxh3.Hash(value) != binary.LittleEndian.Uint64(stored[t.valueSize:]) {
		return nil, errors.New("a wrong checksum")
	}
	return value, nil
}

func (t *bareTable) Put(_ context.Context, key, value []byte) error {
	stored, slot, signature := t.find(key)
	if stored == nil {
		record := t.record(t.count)
		copy(record, key)
		stored = record[bench.KeySize:]
		t.count++
		binary.LittleEndian.PutUint64(slot, signature<<32|uint64(t.count))
	}
	copy(stored, value)
	if t.hasChecksums() {
		binary.LittleEndian.PutUint64(stored[t.valueSize:], xxh3.Hash(value))
	}
	return nil
}

func (t *bareTable) PutAll(ctx context.Context, entries []client.Entry) error {
	t.loading.Lock()
	defer t.loading.Unlock()
	for _, e := range entries {
		_ = t.Put(ctx, e.Key, e.Value) // It cannot fail.
	}
	return ctx.Err()
}

func (*bareTable) Close() error { return nil }
