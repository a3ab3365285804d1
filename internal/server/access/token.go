package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/hydradb/hydradb/internal/sys/files"
)

// The variables that hold tokens. The same name with _FILE at its end names a file that holds the token instead.
const (
	ClientVariable = "HYDRA_TOKEN"
	AdminVariable  = "HYDRA_ADMIN_TOKEN"
	NodeVariable   = "HYDRA_NODE_TOKEN"
)

const (
	// minToken keeps a token beyond guessing. Its digest is neither salted nor slow, and so adds no protection.
	minToken = 16
	maxToken = 512
	// maxTokenFile leaves room for white space, and for a wider encoding.
	maxTokenFile = 8 * maxToken
)

// NewToken returns a random token.
func NewToken() string { return rand.Text() }

// Digest stands for a token wherever one is kept. The empty token has the empty digest.
type Digest string

// DigestOf returns a token's digest.
func DigestOf(token string) Digest {
	if token == "" {
		return ""
	}
	sum := sha256.Sum256([]byte("hydradb token:" + token))
	return Digest(hex.EncodeToString(sum[:]))
}

// LoadToken returns the token in the file at path. Without a path, it takes the environment variable, or else the file
// that the variable's _FILE form names. It returns "" if there is none of the three.
func LoadToken(path, variable string) (string, error) {
	if path != "" {
		return readToken(path)
	}
	if token := os.Getenv(variable); token != "" {
		return checkToken(token, "$"+variable)
	}
	if path := os.Getenv(variable + "_FILE"); path != "" {
		return readToken(path)
	}
	return "", nil
}

func readToken(path string) (string, error) {
	text, err := files.ReadText(path, maxTokenFile)
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(path, "/.") {
		// The name may be the token itself, given by mistake.
		return "", errors.New("the token file does not exist: give the name of a file, not the token")
	}
	if err != nil {
		return "", fmt.Errorf("read a token: %w", err)
	}
	return checkToken(string(text), path)
}

func checkToken(text, source string) (string, error) {
	token := strings.TrimSpace(text)
	spaceOrSpecial := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < minToken || len(token) > maxToken || strings.ContainsFunc(token, spaceOrSpecial) {
		return "", fmt.Errorf("%s does not hold a token: write one line of %d to %d ASCII characters without spaces, "+
			"such as `openssl rand -hex 20` prints", source, minToken, maxToken)
	}
	return token, nil
}
