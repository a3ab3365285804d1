package control

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/record"
)

func TestOneKeyIsFoundAmongMoreThanCanBeListed(t *testing.T) {
	const keys = 2 * digest.Parts * listedItems
	longKey := strings.Repeat("k", 100)
	digestOf := func(scope digest.Scope, extra ...string) *digest.Digest {
		d, err := digest.OfRecords(scope, digest.KeysPerPass, func(apply func(*record.Record) error) error {
			r := &record.Record{Kind: record.Put, Position: record.Start(1)}
			for i := range keys + len(extra) {
				r.Key = fmt.Append(r.Key[:0], i)
				if i >= keys {
					r.Key = []byte(extra[i-keys])
				}
				if err := apply(r); err != nil {
					return err
				}
			}
			return nil
		})
		require.NoError(t, err)
		return d
	}

	scope := digest.Scope{Range: digest.Everything}
	for round := 1; ; round++ {
		sources := []source{
			{node: "a", Digest: digestOf(scope)},
			{node: "a", disk: true, Digest: digestOf(scope, longKey)},
		}
		if scope.List {
			require.Equal(t, 3, round)
			found := differingKeys(sources)
			require.Len(t, found, 1)
			require.Equal(t, `"`+longKey[:64]+`"...: missing on a; version 1.0 on the disk of a`, found[0].String())
			return
		}
		var differ bool
		scope, differ = narrow(sources)
		require.True(t, differ)
	}
}
