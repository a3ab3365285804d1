package record

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
)

func FuzzDecode(f *testing.F) {
	seed := Record{Put, Start(3) + 1, 5, []byte("key"), layout.Content{Cost: 6, Expiry: 7, Value: []byte("value")}, Outcome{8, 9, 1, -2}}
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
