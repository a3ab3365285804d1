package lookup

import (
	"fmt"
	"math"
	"testing"

	"github.com/hydradb/hydradb/internal/format/layout"
)

const benchSeed = 2

// memoryWithItem returns an index of one bucket, followed by the one item that it leads to.
func memoryWithItem(key []byte, valueSize int) (flat, layout.Pointer) {
	content := layout.Content{Value: make([]byte, valueSize)}
	class := layout.ClassOf(layout.ItemSize(key, &content))
	at := layout.NewPointer(class, 0, layout.BucketSize)
	memory := make(flat, layout.BucketSize+class.Size())

	bucket := layout.Bucket(memory)
	bucket.SetHeader(1, 0)
	bucket.SetSlot(0, layout.NewSlot(layout.HashKey(key), at))

	item := layout.Item(memory[layout.BucketSize:])
	item.Write(key, &content, 1, benchSeed, at)
	item.Publish()
	return memory, at
}

func BenchmarkFollowAndCopyValue(b *testing.B) {
	key := []byte("key-000000000001")
	for _, size := range []int{32, 4 << 10, 1 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			memory, at := memoryWithItem(key, size)
			reader := Reader{Memory: memory, Seed: benchSeed}
			buffer := make([]byte, 0, size)
			b.SetBytes(int64(size))
			b.ReportAllocs()
			for b.Loop() {
				if !reader.Follow(key, at) {
					b.Fatal("the item is not valid")
				}
				if _, ok := reader.AppendValue(buffer, 0, math.MaxInt64); !ok {
					b.Fatal("the value is not valid")
				}
			}
		})
	}
}

func BenchmarkSearch(b *testing.B) {
	key := []byte("key-000000000001")
	hash := layout.HashKey(key)
	memory, _ := memoryWithItem(key, 32)
	reader := Reader{Memory: memory, Seed: benchSeed}
	b.ReportAllocs()
	for b.Loop() {
		if !reader.Search(key, hash, 1) {
			b.Fatal("the key is not found")
		}
	}
}
