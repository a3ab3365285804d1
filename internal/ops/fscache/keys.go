package fscache

import (
	"crypto/sha256"
	"fmt"
)

// The sizes of chunks.
const (
	DefaultChunkSize = 4 << 20
	minChunkSize     = 64 << 10
)

// block identifies one state of an HDFS block.
type block struct {
	id         int64
	generation int64
}

// version names a file's bytes by its blocks. HDFS never gives a block's id to another, and raises its
// generation whenever it changes, so this holds whatever is done to paths and times.
func version(pool string, length int64, blocks []block) string {
	sum := sha256.New()
	_, _ = fmt.Fprintf(sum, "hdfs %s %d", pool, length)
	for _, b := range blocks {
		_, _ = fmt.Fprintf(sum, " %d_%d", b.id, b.generation)
	}
	return fmt.Sprintf("%.16x", sum.Sum(nil))
}

// chunkKey must agree with the Java file system. The tests of both read testdata/chunk-keys.txt.
func chunkKey(version string, chunkSize int, index int64) []byte {
	return fmt.Appendf(nil, "fs:%s:%d:%d", version, chunkSize, index)
}
