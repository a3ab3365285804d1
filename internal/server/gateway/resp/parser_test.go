package resp

import (
	"bytes"
	"io"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
)

func parseAll(t *testing.T, from io.Reader, size int, unauthenticated bool) (all []string) {
	p := Parser{Limit: 2 * MaxLine}
	for p.Fill(from, func() {}) == nil {
		require.LessOrEqual(t, cap(p.buffer), max(2*size, firstBuffer), "the buffer follows what has come")
		for {
			args, err := p.Next(unauthenticated)
			if err != nil {
				return append(all, err.Error())
			}
			if args == nil {
				break
			}
			require.NotEmpty(t, args)
			all = append(all, string(bytes.Join(args, []byte("|"))))
		}
	}
	return all
}

// However a stream is cut, it gives the same commands.
func FuzzParser(f *testing.F) {
	for _, seed := range []string{
		"*2\r\n$3\r\nGET\r\n$1\r\na\r\n*0\r\nPING\n",
		"set 'a b' \"\\x41\"\r\n",
		"*1\r\n$2147483648\r\n",
		"*1\r\n$1\r\nab\r\n",
	} {
		f.Add([]byte(seed), false)
	}
	f.Fuzz(func(t *testing.T, data []byte, unauthenticated bool) {
		require.Equal(t, parseAll(t, bytes.NewReader(data), len(data), unauthenticated),
			parseAll(t, iotest.OneByteReader(bytes.NewReader(data)), len(data), unauthenticated))
	})
}
