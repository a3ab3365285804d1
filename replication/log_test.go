package replication

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// The protocol itself is tested in internal/verify/sim, whose records are too small to fill many chunks.
func TestLogAgreesWithASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var l log
	model, epoch := []record.Position{0}, uint32(1) // from the position after which all must be there
	for range 20_000 {
		at := random.IntN(len(model))
		cursor, found := l.find(model[at])
		require.True(t, found)
		switch op := random.IntN(200); {
		case op == 0:
			l.cut(cursor)
			model, epoch = model[:at+1], epoch+1
		case op < 3:
			l.trim(model[at], uint64(random.IntN(2))*chunkSize)
			model = model[at:]
		case op < 6:
			seen := []record.Position{model[at]}
			for cursor != l.end {
				var run []byte
				run, cursor = l.read(cursor, l.end)
				require.NoError(t, record.Each(run, func(r *record.Record) error {
					seen = append(seen, r.Position)
					return nil
				}))
			}
			require.True(t, slices.Equal(model[at:], seen))
			_, found = l.find(model[at] + 1<<30)
			require.False(t, found)
		default:
			r := record.Record{Kind: record.Put, Position: max(l.end.position+1, record.Start(epoch))}
			r.Content = layout.Content{Value: make([]byte, random.IntN(1<<random.IntN(18)))}
			l.append(&r)
			model = append(model, r.Position)
		}
	}
}

type nothing struct{}

func (nothing) Apply(*record.Record) error                 { return nil }
func (nothing) Prefetch([]byte)                            {}
func (nothing) Reset()                                     {}
func (nothing) Snapshot() func([]byte, int) ([]byte, bool) { return nil }

// Whatever a secondary is sent, its log stays one unbroken run of records.
func FuzzMessages(f *testing.F) {
	r := record.Record{Kind: record.Note, Position: record.Start(1)}
	for kind := range byte(kindSnapshotEnd + 1) {
		f.Add(kind, uint64(0), r.Append(nil), kind > kindRecords)
	}
	f.Fuzz(func(t *testing.T, kind byte, position uint64, data []byte, void bool) {
		_, _ = new(heartbeat).decode(data), new(progress).decode(data)
		c := New(Options{State: nothing{}})
		s := newSecondary(0, &c.Options, &c.core)
		s.following = true
		s.void = void
		s.handle(kind, record.Position(position), data)
		for at := s.log.commit; at != s.log.end; {
			run, next := s.log.read(at, s.log.end)
			require.NoError(t, record.Each(run, func(r *record.Record) error {
				require.True(t, r.Position.Follows(at.position, 1))
				at.position = r.Position
				return nil
			}))
			at = next
		}
	})
}
