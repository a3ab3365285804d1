package wire

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/layout"
)

func with(r Request, change func(*Request)) Request {
	change(&r)
	return r
}

// The fields on the right are those of the released protocol.
func TestConstructorsKeepTheReleasedFields(t *testing.T) {
	k, v := []byte("k"), []byte("v")
	anyCopy := func(r *Request) {
		r.AllowAnyCopy(2 * time.Second)
		r.RequireLastPlace(9)
	}
	for _, pair := range [][2]Request{
		{NewGet(k), {Op: 3, Key: k, B: 1<<63 - 1}},
		{NewGetRange(k, 2, 5), {Op: 3, Key: k, A: 2, B: 5}},
		{NewGetOfType(k, layout.Hash), {Op: 3, Flags: 16, Key: k, B: 1<<63 - 1}},
		{NewGetAny(k, 7), {Op: 3, Flags: 32, Key: k, B: 7}},
		{NewHGet(k, v), {Op: 4, Key: k, Value: v, B: 1<<63 - 1}},
		{NewSize(k, 0), {Op: 8, Key: k}},
		{NewExpiry(k, At), {Op: 9, Flags: 32 | 128, Key: k}},
		{NewSetOfType(k, layout.Hash, v), {Op: 64, Flags: 16, Key: k, Value: v}},
		{with(NewSet(k, v), func(r *Request) { r.SetTTL(5) }), {Op: 64, Key: k, Value: v, A: 5}},
		{with(NewSet(k, v), func(r *Request) { r.SetItemCost(6) }), {Op: 64, Key: k, Value: v, Cost: 6}},
		{with(NewSet(k, v), func(r *Request) { r.AskForOldValue(7) }), {Op: 64, Flags: 256, Key: k, Value: v, B: 7}},
		{with(NewDelete(k), func(r *Request) { r.RequireVersion(7) }), {Op: 65, Flags: 4, Key: k, B: 7}},
		{NewIncr(k, -3), {Op: 66, Key: k, B: -3}},
		{with(NewExpire(k, 0), func(r *Request) { r.SetDeadline(8) }), {Op: 67, Flags: 128, Key: k, A: 8}},
		{NewHSet(k, v), {Op: 68, Key: k, Value: v}},
		{NewHDel(k, v), {Op: 69, Key: k, Value: v}},
		{NewSetRange(k, AtEnd, v), {Op: 70, Key: k, Value: v, A: -1}},
		{NewHIncr(k, v, 4), {Op: 71, Key: k, Value: []byte("\x01v\x00"), B: 4}},
		{NewIncrFloat(k, v), {Op: 72, Key: k, Value: v}},
		{NewHIncrFloat(k, v, []byte("1")), {Op: 73, Key: k, Value: []byte("\x01v\x011")}},
		{NewLease(OneSidedCounts{Reads: 1, DirectSets: 2}), {Op: 1, A: 2<<32 | 1}},
		{with(NewLayout(), anyCopy), {Op: 2, Flags: 1 << 14, Cost: 2000, B: 9}},
		{with(NewScan(10), func(r *Request) { r.StartAt(3, 4) }), {Op: 5, A: 3<<32 | 4, B: 10}},
		{NewUsage(), {Op: 6}},
		{NewReport(v), {Op: 7, Value: v}},
		{NewDump(11), {Op: 10, Number: 11}},
	} {
		require.Equal(t, pair[1], pair[0])
	}
}

func TestPackedArgumentsKeepTheirHighBits(t *testing.T) {
	const most = 1<<32 - 1
	counts := OneSidedCounts{Reads: most, DirectSets: most - 1}
	lease := NewLease(counts)
	require.Equal(t, counts, lease.OneSidedCounts())

	scan := NewScan(1)
	scan.StartAt(most, most-1)
	require.EqualValues(t, most, scan.Place())
	require.EqualValues(t, most-1, scan.Cursor())

	reply := Reply{Result: most - 1}
	reply.SetLastPlace(most)
	require.EqualValues(t, most, reply.LastPlace())
	require.EqualValues(t, most-1, reply.NextCursor())
}
