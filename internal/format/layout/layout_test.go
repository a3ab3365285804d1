package layout

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestClassesAreTightAndCoverTheLargestItem(t *testing.T) {
	largest := ItemSize(make([]byte, MaxKey), &Content{Cost: 1, Value: make([]byte, MaxValue)})
	for size := HeaderSize; size <= largest; size += 1 + size/1000 {
		class := ClassOf(size)
		require.GreaterOrEqual(t, class.Size(), size)
		require.Less(t, (class - 1).Size(), size)
		require.LessOrEqual(t, class.Size(), size+max(7, size/8))
		require.Zero(t, class.Size()%8)
	}
	require.GreaterOrEqual(t, ClassOf(largest).Size(), largest)
	require.Equal(t, 80, ClassOf(ItemSize(make([]byte, 16), &Content{Value: make([]byte, 32)})).Size())
}

// Clients of other versions read these bytes.
func TestFormatIsPinned(t *testing.T) {
	content := Content{Type: Hash, Cost: 40, Expiry: 0x0102030405, Value: AppendField(nil, []byte("f"), []byte("v"))}
	item := make(Item, ItemSize([]byte("key"), &content))
	item.Write([]byte("key"), &content, 1<<42|7, 99, NewPointer(3, 2, 4096))
	item.Publish()
	require.Equal(t, "1d00000000100000"+"c422021e93c4abfa"+"00000000"+"04000012"+"050403020100"+"0300"+
		"28000000"+"6b6579"+"01660176", hex.EncodeToString(item))

	bucket := make(Bucket, BucketSize)
	bucket.SetHeader(2, NewPointer(5, 1, 64))
	bucket.SetSlot(0, NewSlot(0xabcd<<32, NewPointer(3, 2, 4096)))
	require.Equal(t, "0308000001000500"+"000200020003cdab", hex.EncodeToString(bucket[:16]))
	require.Equal(t, uint64(0xef46db3751d8e999), HashKey(nil))
}

func TestItemProvesItself(t *testing.T) {
	for _, size := range []int{0, 50, 2*BlockSize + 1} {
		key, at := []byte("key"), NewPointer(9, 1, 800)
		content := Content{Cost: 7, Expiry: 12345, Value: bytes.Repeat([]byte{0xa5}, size)}
		item := make(Item, ItemSize(key, &content))
		item.Write(key, &content, 42, 1, at)
		require.False(t, item.Valid(1, at), "before it is published")
		item.Publish()
		whole := func() bool { return item.Valid(1, at) && (!item.InBlocks() || item.ValidBlocks(0, item.Value())) }
		require.True(t, whole())
		require.Equal(t, content, item.Content())
		require.False(t, item.Valid(2, at), "in another copy")
		require.False(t, item.Valid(1, at+1), "at another place")

		for i := 0; i < len(item); i += 1 + i/100 {
			item[i] ^= 0x10
			require.Equal(t, i >= 16 && i < 20, whole(), "byte %d of %d changed", i, len(item))
			item[i] ^= 0x10
		}
		item.Kill()
		require.False(t, whole())
	}
}

func FuzzFields(f *testing.F) {
	f.Add(AppendField(AppendField(nil, []byte("name"), nil), nil, make([]byte, 200)))
	f.Fuzz(func(t *testing.T, data []byte) {
		size := 0
		EachField(data, func(name, value []byte) bool {
			size += len(AppendField(nil, name, value))
			_, found := FindField(data, name)
			require.True(t, found)
			return true
		})
		require.LessOrEqual(t, size, len(data))
	})
}
