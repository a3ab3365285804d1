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
	slots, records []byte
	valueSize      int
	recordSize     int

	loading sync.Mutex
	count   int
}

const checkedSize = 1 << 10

func (r *run) bareTable(ctx context.Context, load bench.Load) (entrant, error) {
	t := &bareTable{valueSize: load.ValueSize, recordSize: bench.KeySize + load.ValueSize}
	if t.valueSize >= checkedSize {
		t.recordSize += 8
	}
	slots := 8 << bits.Len(uint(2*load.Records-1))
	size := slots + load.Records*t.recordSize
	fd, err := unix.MemfdCreate("floor", unix.MFD_CLOEXEC)
	if err != nil {
		return entrant{}, err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Ftruncate(fd, int64(size)); err != nil {
		return entrant{}, err
	}
	memory, err := mem.MapShared(fd, size, unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return entrant{}, err
	}
	r.later(func() { mem.Unmap(memory) })
	t.slots, t.records = memory[:slots], memory[slots:]
	_, err = load.Fill(ctx, t)
	mem.Collapse(memory) // as a node does
	return entrant{name: "the floor", store: t}, err
}

// find returns the key's record, or else nil and the slot that it would get.
func (t *bareTable) find(key []byte) (record, slot []byte, signature uint64) {
	hash := xxhash.Sum64(key)
	for at := int(hash) * 8; ; at += 8 {
		slot = t.slots[at&(len(t.slots)-1):]
		word := binary.LittleEndian.Uint64(slot)
		if word == 0 {
			return nil, slot, hash >> 32
		}
		if word>>32 == hash>>32 {
			record = t.records[int(uint32(word)-1)*t.recordSize:][:t.recordSize]
			if bytes.Equal(record[:bench.KeySize], key) {
				return record[bench.KeySize:], slot, 0
			}
		}
	}
}

func (t *bareTable) GetInto(_ context.Context, key, buffer []byte) ([]byte, error) {
	record, _, _ := t.find(key)
	if record == nil {
		return nil, client.ErrNotFound
	}
	value := buffer[:copy(buffer, record[:t.valueSize])]
	if t.valueSize >= checkedSize && xxh3.Hash(value) != binary.LittleEndian.Uint64(record[t.valueSize:]) {
		return nil, errors.New("a wrong checksum")
	}
	return value, nil
}

func (t *bareTable) Put(_ context.Context, key, value []byte) error {
	record, slot, signature := t.find(key)
	if record == nil {
		record = t.records[t.count*t.recordSize:][:t.recordSize]
		record = record[copy(record, key):]
		t.count = t.count + 1
		binary.LittleEndian.PutUint64(slot, signature<<32|uint64(t.count))
	}
	copy(record, value)
	if t.valueSize >= checkedSize {
		binary.LittleEndian.PutUint64(record[t.valueSize:], xxh3.Hash(value))
	}
	return nil
}

func (t *bareTable) PutAll(ctx context.Context, entries []client.Entry) error {
	t.loading.Lock()
	defer t.loading.Unlock()
	for _, e := range entries {
		_ = t.Put(ctx, e.Key, e.Value) // it cannot fail
	}
	return ctx.Err()
}

func (*bareTable) Close() error { return nil }
