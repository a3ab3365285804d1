package gateway

import (
	"bytes"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
)

func parseAll(t *testing.T, from io.Reader, size int, stranger bool) (all []string) {
	p := parser{limit: 2 * maxLine}
	for p.fill(from, func() {}) == nil {
		require.LessOrEqual(t, cap(p.buffer), max(2*size, firstBuffer), "the buffer follows what has come")
		for {
			args, err := p.next(stranger)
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
	for _, seed := range []string{"*2\r\n$3\r\nGET\r\n$1\r\na\r\n*0\r\nPING\n", "set 'a b' \"\\x41\"\r\n", "*1\r\n$2147483648\r\n", "*1\r\n$1\r\nab\r\n"} {
		f.Add([]byte(seed), false)
	}
	f.Fuzz(func(t *testing.T, data []byte, stranger bool) {
		require.Equal(t, parseAll(t, bytes.NewReader(data), len(data), stranger),
			parseAll(t, iotest.OneByteReader(bytes.NewReader(data)), len(data), stranger))
	})
}

func TestPatternCannotTakeExponentialTime(t *testing.T) {
	require.False(t, matches([]byte(strings.Repeat("a*", 500)+"b"), bytes.Repeat([]byte("a"), 16000)))
}

func TestManualListsExactlyTheCommands(t *testing.T) {
	page, err := os.ReadFile("../../../docs/redis.md")
	require.NoError(t, err)
	_, table, _ := strings.Cut(string(page), "## Commands")
	_, table, _ = strings.Cut(table, "|")
	table, _, _ = strings.Cut(table, "\n\n")
	var listed, known []string
	for _, match := range regexp.MustCompile("`([A-Z ]+)`").FindAllStringSubmatch(table, -1) {
		listed = append(listed, strings.ToLower(strings.ReplaceAll(match[1], " ", "|")))
	}
	for _, c := range sorted(commands) {
		for _, each := range append(sorted(c.subcommands), c) {
			if each.run != nil {
				known = append(known, each.name)
			}
		}
	}
	require.Equal(t, slices.Sorted(slices.Values(known)), slices.Sorted(slices.Values(listed)))
}
