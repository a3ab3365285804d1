package testkit

import (
	"crypto/sha256"
	"encoding/hex"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// ReleasedFixture returns a file that a release wrote, provided that it still has the given SHA-256.
// A fixture that was made again would only show that the present code reads its own output.
func ReleasedFixture(t testing.TB, path, checksum string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	found := sha256.Sum256(content)
	require.Equal(t, checksum, hex.EncodeToString(found[:]),
		"%s was written by a release and must never change: restore it from git", path)
	return content
}
