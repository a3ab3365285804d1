package access

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func TestTokenFilesAsPeopleSaveThem(t *testing.T) {
	const token = "0123456789abcdef"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(token + "\r\n")
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "token")
	for text, good := range map[string]bool{
		token: true, token + "\n": true, "\ufeff" + token + "\r\n\r\n": true, wide: true,
		"": false, token[:8]: false, token + "\n" + token: false, token + "é": false,
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		got, err := LoadToken(path, "")
		if good {
			require.Equal(t, token, got, err)
		} else {
			require.ErrorContains(t, err, path)
			require.NotContains(t, err.Error(), token[:8])
		}
	}

	_, err = LoadToken(token, "")
	require.NotContains(t, err.Error(), token, "a token in place of its file")
	t.Setenv("TEST_TOKEN_FILE", path)
	t.Setenv("TEST_TOKEN", token)
	got, _ := LoadToken("", "TEST_TOKEN")
	require.Equal(t, token, got)
}
