package layout

import (
	"fmt"
	"testing"
)

const benchSeed = 99

// benchEachSize runs a benchmark on a live item with a small value, a middling one, and one that is in blocks.
func benchEachSize(b *testing.B, run func(b *testing.B, item Item, at Pointer)) {
	for _, size := range []int{32, 1 << 10, 4 * BlockSize} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			key := make([]byte, 16)
			content := Content{Value: make([]byte, size)}
			class := ClassOf(ItemSize(key, &content))
			at := NewPointer(class, 0, 0)
			item := make(Item, class.Size())
			item.Write(key, &content, 1, benchSeed, at)
			item.Publish()
			b.ReportAllocs()
			b.SetBytes(int64(size))
			run(b, item, at)
		})
	}
}

// BenchmarkWriteItem measures what the owner pays to fill a chunk and compute its checksums.
func BenchmarkWriteItem(b *testing.B) {
	benchEachSize(b, func(b *testing.B, item Item, at Pointer) {
		key := item.Key()
		content := item.Content()
		chunk := make(Item, len(item))
		for b.Loop() {
			chunk.Write(key, &content, 1, benchSeed, at)
		}
	})
}

// BenchmarkCheckItem measures what a reader pays to verify the checksums.
func BenchmarkCheckItem(b *testing.B) {
	benchEachSize(b, func(b *testing.B, item Item, at Pointer) {
		for b.Loop() {
			if !item.Valid(benchSeed, at) || (item.InBlocks() && !item.ValidBlocks(0, item.Value())) {
				b.Fatal("the item does not check")
			}
		}
	})
}
