package lookup

import (
	"bytes"
	"crypto/rand"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// flat is one stretch of bytes for every segment, with zeros after it.
type flat []byte

func (m flat) ReadIndex(dst []byte, segment, offset int) bool {
	return m.ReadData(dst, segment, offset)
}

func (m flat) ReadData(dst []byte, _, offset int) bool {
	clear(dst[copy(dst, m[min(offset, len(m)):]):])
	return true
}

func TestRangesFitTheirBuffer(t *testing.T) {
	key, value := []byte("key"), make([]byte, 3*layout.BlockSize+100)
	_, _ = rand.Read(value)
	content := layout.Content{Value: value}
	class := layout.ClassOf(layout.ItemSize(key, &content))
	at, memory := layout.NewPointer(class, 0, 0), make([]byte, class.Size())
	layout.Item(memory).Write(key, &content, 1, 2, at)
	layout.Item(memory).Publish()
	r := Reader{Memory: flat(memory), Seed: 2}
	require.True(t, r.Follow(key, at))
	edges := []int{
		0, 1,
		layout.BlockSize - 1, layout.BlockSize, layout.BlockSize + 1,
		3 * layout.BlockSize,
		len(value) - 1, len(value),
	}
	for i, from := range edges {
		for _, to := range edges[i+1:] {
			buffer := make([]byte, to-from)
			_, ok := r.AppendValue(buffer[:0], int64(from), int64(to-from))
			require.True(t, ok)
			require.True(t, bytes.Equal(value[from:to], buffer), "%d to %d", from, to)

			damaged := &memory[r.Item.ValueOffset()+to-1]
			*damaged++
			_, ok = r.AppendValue(nil, int64(from), int64(to-from))
			require.False(t, ok)
			*damaged--
		}
	}
}

// Whatever is in memory, a search ends, and what it finds is what was written.
func FuzzSearch(f *testing.F) {
	key, content := []byte("key"), layout.Content{Value: []byte("value")}
	at, memory := layout.NewPointer(layout.ClassOf(64), 0, 64), make([]byte, 128)
	layout.Bucket(memory).SetHeader(1, layout.NewPointer(layout.ClassOf(64), 0, 0))
	layout.Bucket(memory).SetSlot(0, layout.NewSlot(layout.HashKey(key), at))
	layout.Item(memory[64:]).Write(key, &content, 1, 2, at)
	layout.Item(memory[64:]).Publish()
	require.True(f, (&Reader{Memory: flat(memory), Seed: 2}).Search(key, layout.HashKey(key), 1))
	f.Add(memory)
	f.Fuzz(func(t *testing.T, memory []byte) {
		if r := (Reader{Memory: flat(memory), Seed: 2}); r.Search(key, layout.HashKey(key), 1) {
			value, _ := r.AppendValue(nil, 0, math.MaxInt64)
			require.Equal(t, "value", string(value))
		}
	})
}
