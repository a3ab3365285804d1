package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// A large value is read a second time when its reply is due, unless its command is the first of the batch.
func TestPipelinedReadOfALargeValueMissesTheWriteBehindIt(t *testing.T) {
	c := testkit.DialRESP(t, start(t, plain).RESPAddr())
	large := strings.Repeat("x", 40_000)
	require.Equal(t, "+OK", c.Do("SET", "key", large))

	c.Send("GET other\nGET key\nSTRLEN key\nSET key small\nGET key\n")
	require.Equal(t, "$-1", c.Reply())
	require.Equal(t, fmt.Sprintf("$%d %s", len(large), large), c.Reply())
	require.Equal(t, fmt.Sprintf(":%d", len(large)), c.Reply())
	require.Equal(t, "+OK", c.Reply())
	require.Equal(t, "$5 small", c.Reply())
}
