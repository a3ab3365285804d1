package digest

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

func digestOf(t *testing.T, scope Scope, keysPerPass int, records []record.Record) (d *Digest, passes int) {
	d, err := OfRecords(scope, keysPerPass, func(apply func(*record.Record) error) error {
		passes++
		for i := range records {
			require.NoError(t, apply(&records[i]))
		}
		return nil
	})
	require.NoError(t, err)
	return d, passes
}

func TestEveryPartOfAnItemCounts(t *testing.T) {
	changes := map[string]func(*record.Record){
		"nothing":  func(*record.Record) {},
		"key":      func(r *record.Record) { r.Key = []byte("kez") },
		"value":    func(r *record.Record) { r.Value = []byte("valuf") },
		"boundary": func(r *record.Record) { r.Key, r.Value = []byte("keyv"), []byte("alue") },
		"type":     func(r *record.Record) { r.Type = layout.Hash },
		"expiry":   func(r *record.Record) { r.Expiry = 1 },
		"cost":     func(r *record.Record) { r.Cost = 1 },
		"version":  func(r *record.Record) { r.Position++ },
	}
	seen := map[Sum]string{}
	for name, change := range changes {
		r := record.Record{Kind: record.Put, Key: []byte("key"), Content: layout.Content{Value: []byte("value")}}
		change(&r)
		d, _ := digestOf(t, Scope{Range: Everything}, 1, []record.Record{r})
		require.NotContains(t, seen, d.Total(), name)
		seen[d.Total()] = name
	}
}

func TestManyPassesGiveTheDigestOfTheLastStates(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var log, final []record.Record
	last := map[string]record.Record{}
	for i := range 20_000 {
		kind := []record.Kind{record.Put, record.Put, record.Delete}[random.IntN(3)]
		r := record.Record{Kind: kind, Position: record.Position(i), Key: fmt.Append(nil, random.IntN(5000))}
		log = append(log, r, Marker(1))
		last[string(r.Key)] = r
	}
	for _, r := range last {
		if r.Kind == record.Put {
			final = append(final, r)
		}
	}

	whole, passes := digestOf(t, Scope{Range: Everything, List: true}, KeysPerPass, final)
	require.Equal(t, 1, passes)
	require.Len(t, whole.Listing, len(final))
	inPasses, passes := digestOf(t, whole.Scope, 300, log)
	require.Greater(t, passes, len(final)/300)
	require.Equal(t, whole, inPasses)

	for _, index := range []int{0, 17, Parts - 1} {
		part, _ := digestOf(t, Scope{Range: Everything.Part(index)}, 10, log)
		require.Equal(t, whole.Sums[index], part.Total())
	}
}
