package gateway

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPatternCannotTakeExponentialTime(t *testing.T) {
	require.False(t, matches([]byte(strings.Repeat("a*", 500)+"b"), bytes.Repeat([]byte("a"), 16000)))
}
