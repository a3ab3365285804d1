package table

import (
	"bytes"
	"fmt"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

const benchmarkRows = 10_000

func BenchmarkRead(b *testing.B) {
	for _, c := range []struct {
		format Format
		header string
		row    string
	}{
		{CSV, "id,name,city,note\n", "%d,Zoë Müller,Zürich,\"1,50 \"\"net\"\"\"\n"},
		{JSONL, "", `{"id":%d,"name":"Zoë Müller","city":"Zürich","note":"1,50 \"net\""}` + "\n"},
	} {
		file := []byte(c.header)
		for i := range benchmarkRows {
			file = fmt.Appendf(file, c.row, i)
		}
		b.Run(string(c.format), func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(file)))
			for b.Loop() {
				rows, err := NewReader(bytes.NewReader(file), Options{Key: "id"})
				for err == nil {
					_, _, err = rows.Next()
				}
				require.ErrorIs(b, err, io.EOF)
			}
		})
	}
}

func BenchmarkWrite(b *testing.B) {
	item := &record.Record{Kind: record.Put, Key: []byte("user:1")}
	item.Type = layout.Hash
	for _, name := range []string{"name", "city", "note"} {
		item.Value = layout.AppendField(item.Value, []byte(name), []byte("some plain text"))
	}
	walk := func(visit func(*record.Record) error) error {
		for range benchmarkRows {
			if err := visit(item); err != nil {
				return err
			}
		}
		return nil
	}
	for _, format := range []Format{CSV, JSONL} {
		b.Run(string(format), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				require.NoError(b, Write(io.Discard, format, walk))
			}
		})
	}
}
