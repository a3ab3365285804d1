package backup

import (
	"testing"

	"github.com/hydradb/hydradb/internal/format/record"
)

// BenchmarkChanges encodes and decodes one frame's worth of small items.
func BenchmarkChanges(b *testing.B) {
	item := &record.Record{Kind: record.Put, Key: []byte("bench:0000000000")}
	item.Value = make([]byte, 32)
	var frame []byte
	b.ReportAllocs()
	for b.Loop() {
		frame = frame[:0]
		for len(frame) < frameBytes {
			frame = appendChange(frame, item)
		}
		if err := eachChange(frame, func(*record.Record) error { return nil }); err != nil {
			b.Fatal(err)
		}
	}
}
