package record

import (
	"testing"

	"github.com/hydradb/hydradb/internal/format/layout"
)

func typicalPut() Record {
	return Record{
		Kind:     Put,
		Position: Start(1) + 1,
		Key:      make([]byte, 16),
		Content:  layout.Content{Value: make([]byte, 32)},
		Outcome:  Outcome{Caller: 1, Number: 1},
	}
}

func BenchmarkAppend(b *testing.B) {
	b.ReportAllocs()
	r := typicalPut()
	buffer := make([]byte, 0, r.Size())
	for b.Loop() {
		r.Append(buffer)
	}
}

func BenchmarkDecode(b *testing.B) {
	b.ReportAllocs()
	r := typicalPut()
	encoded := r.Append(nil)
	for b.Loop() {
		if _, err := r.Decode(encoded); err != nil {
			b.Fatal(err)
		}
	}
}
