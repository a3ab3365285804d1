package record

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
)

func FuzzDecode(f *testing.F) {
	seed := Record{
		Kind:     Put,
		Position: Start(3) + 1,
		Clock:    5,
		Key:      []byte("key"),
		Content:  layout.Content{Cost: 6, Expiry: 7, Value: []byte("value")},
		Outcome:  Outcome{Caller: 8, Number: 9, Status: 1, Result: -2},
	}
	var decoded Record
	_, err := decoded.Decode(seed.Append(nil))
	require.NoError(f, err)
	require.Equal(f, seed, decoded)
	f.Add(seed.Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		var r, again Record
		if rest, err := r.Decode(data); err == nil {
			require.Equal(t, len(data)-len(rest), r.Size())
			_, err = again.Decode(r.Append(nil))
			require.NoError(t, err)
			require.Equal(t, r, again)
		}
	})
}
