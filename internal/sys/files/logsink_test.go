package files

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHungOutputHoldsNobodyUpAndOwnsUpToWhatItDropped(t *testing.T) {
	const lines = 3000
	reader, unread := io.Pipe()
	sink := NewLogSink(unread, func(text string) []byte { return []byte(text + "\n") })
	padding := strings.Repeat(".", 1000)
	for i := range lines {
		_, err := fmt.Fprintln(sink, i, padding)
		require.NoError(t, err)
	}

	output := bufio.NewScanner(reader)
	kept := 0
	for output.Scan() && strings.HasSuffix(output.Text(), padding) {
		require.Equal(t, fmt.Sprint(kept, " ", padding), output.Text())
		kept++
	}
	require.Less(t, kept, lines)
	require.Contains(t, output.Text(), fmt.Sprint(lines-kept, " lines were dropped"))
}
