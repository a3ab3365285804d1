package replication

import (
	"fmt"
	"testing"

	"github.com/hydradb/hydradb/internal/format/record"
)

// One operation takes a batch of records from their proposal to their commit, and includes the secondaries' work.
func BenchmarkProposeToCommit(b *testing.B) {
	for _, batch := range []int{1, 16} {
		b.Run(fmt.Sprint("batch=", batch), func(b *testing.B) {
			m := newMemoryShard(b)
			put := record.Record{Kind: record.Put, Key: make([]byte, 16)}
			put.Value = make([]byte, 100)
			// The logs allocate until they have their backlog.
			for range 2 * backlog / put.Size() / batch {
				m.commit(b, put, batch)
			}
			b.ReportAllocs()
			for b.Loop() {
				m.commit(b, put, batch)
			}
		})
	}
}

func (m *memoryShard) commit(b *testing.B, r record.Record, count int) {
	for range count {
		if m.primary.Lease(m.now) == 0 || m.primary.Writable(m.now) != nil {
			b.Fatal("the primary takes no write")
		}
		proposed := r
		m.primary.Append(&proposed)
	}
	m.step()
	if m.primary.Applied() != m.primary.End() {
		b.Fatal("a record was not committed")
	}
}
