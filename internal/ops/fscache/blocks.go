package fscache

import (
	"errors"
	"io"
	"reflect"

	"github.com/colinmarc/hdfs/v2"
)

// identify returns the version and length of what a reader will read. The library fetches the list of blocks
// once and reads only those, but does not export it, so it is taken by reflection.
func identify(r *hdfs.FileReader) (_ string, length int64, err error) {
	// fetches the list, and is HDFS's check of permission
	if _, err := r.Read(nil); err != nil && !errors.Is(err, io.EOF) {
		return "", 0, err
	}
	var pool string
	var blocks []block
	for _, located := range reflect.ValueOf(r).Elem().FieldByName("blocks").Seq2() {
		field := func(name string) reflect.Value {
			return located.Elem().FieldByName("B").Elem().FieldByName(name).Elem()
		}
		pool, length = field("PoolId").String(), length+int64(field("NumBytes").Uint())
		blocks = append(blocks, block{int64(field("BlockId").Uint()), int64(field("GenerationStamp").Uint())})
	}
	return version(pool, length, blocks), length, nil
}
