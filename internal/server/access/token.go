// Package access decides who may do what, and reads the secrets for that. None of its errors shows one.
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

// The variables that hold tokens. Each has a twin, ending in _FILE, that names a file.
const (
	ClientVariable = "HYDRA_TOKEN"
	AdminVariable  = "HYDRA_ADMIN_TOKEN"
	NodeVariable   = "HYDRA_NODE_TOKEN"
)

// A token's digest is not salted or slow, so the token itself must be beyond guessing.
const minToken, maxToken = 16, 512

// NewToken returns a random token.
func NewToken() string { return rand.Text() }

// Digest stands for a token wherever one is kept. That of no token is empty.
type Digest string

// DigestOf returns a token's digest.
func DigestOf(token string) Digest {
	if token == "" {
		return ""
	}
	sum := sha256.Sum256([]byte("hydradb token:" + token))
	return Digest(hex.EncodeToString(sum[:]))
}

// LoadToken returns the token in a file, or if that is not named, the one that a variable gives, if any.
func LoadToken(path, variable string) (string, error) {
	if token := os.Getenv(variable); path == "" && token != "" {
		return checkToken(token, "$"+variable)
	}
	if path == "" {
		path = os.Getenv(variable + "_FILE")
		if path == "" {
			return "", nil
		}
	}
	text, err := files.ReadText(path, 8*maxToken)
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
	if len(token) < minToken || len(token) > maxToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s does not hold a token: write one line of %d to %d ASCII characters without spaces, "+
			"such as `openssl rand -hex 20` prints", source, minToken, maxToken)
	}
	return token, nil
}
