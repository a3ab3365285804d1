package wire

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func FuzzRequest(f *testing.F) {
	encode := func(r *Request) []byte { return slices.Concat(r.Header(new([RequestHeaderSize]byte)), r.Key, r.Value) }
	f.Add(encode(&Request{OpSet, 1, Retry, 1, 2, 3, 4, 5, 6, -7, 8, []byte("key"), []byte("value")}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r := new(Request); r.Decode(data) {
			require.Equal(t, data, encode(r))
		}
	})
}

func FuzzReply(f *testing.F) {
	encode := func(r *Reply) []byte { return slices.Concat(r.Header(new([ReplyHeaderSize]byte)), r.Value) }
	f.Add(encode(&Reply{1, Full, 2, 1, true, 3, -4, 5, Grant{time.Second, 6, 7, 8, 9}, []byte("value")}))
	f.Fuzz(func(t *testing.T, data []byte) {
		var r, again Reply
		if r.Decode(data) {
			require.True(t, again.Decode(encode(&r)))
			require.Equal(t, r, again)
		}
	})
}
