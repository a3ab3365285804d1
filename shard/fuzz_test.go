package shard

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// No request harms another key, or logs a record that a secondary would turn down.
func FuzzRequests(f *testing.F) {
	for _, op := range []wire.Op{
		wire.OpSize, wire.OpSetRange, wire.OpHIncr, wire.OpIncrFloat, wire.OpHIncrFloat, wire.OpLayout,
		wire.OpGet, wire.OpHGet, wire.OpScan, wire.OpReport,
		wire.OpSet, wire.OpDelete, wire.OpIncr, wire.OpExpire, wire.OpHSet, wire.OpHDel,
	} {
		req := wire.Request{Op: op, Caller: 2, A: 1, B: 1, Key: []byte("h"), Value: fields("a", "1")}
		f.Add(slices.Concat(req.Header(new([wire.RequestHeaderSize]byte)), req.Key, req.Value))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var req wire.Request
		if !req.Decode(data) || string(req.Key) == "other" {
			return
		}
		p := newPrimary(t).limited(1<<30, cluster.PDLA)
		p.do(set("other", "1"))
		p.do(wire.Request{Op: wire.OpHSet, Key: []byte("h"), Value: fields("a", "0")})
		p.do(req)
		require.Equal(t, "1", p.content()["other"])
		for _, r := range p.committed {
			_, err := new(record.Record).Decode(r.Append(nil))
			require.NoError(t, err)
		}
	})
}
