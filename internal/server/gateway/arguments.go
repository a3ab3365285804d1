package gateway

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/format/number"
)

const (
	// maxKeyword bounds the names of commands and options.
	maxKeyword = 16
	// excerptLength is how much of a client's text Redis puts into most errors.
	excerptLength = 128
)

// appendKeyword appends an argument in lower case. It appends nothing if the argument is too long for a keyword.
func appendKeyword(dst, arg []byte) []byte {
	if len(arg) > maxKeyword {
		return dst
	}
	for _, c := range arg {
		if c >= 'A' && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

// keywordOf returns an argument in lower case, or "" if it is too long for a keyword.
func keywordOf(arg []byte) string {
	var buffer [maxKeyword]byte
	return string(appendKeyword(buffer[:0], arg))
}

// isKeyword reports whether an argument, in any case, is a keyword that is given in lower case.
func isKeyword(arg []byte, keyword string) bool { return keywordOf(arg) == keyword }

// excerpt returns the start of an argument, for an error. Like Redis, it stops at a zero byte.
func excerpt(arg []byte, maxLength int) []byte {
	start := arg[:min(len(arg), maxLength)]
	start, _, _ = bytes.Cut(start, []byte{0})
	return start
}

func parseInteger(arg []byte) (int64, error) {
	n, ok := number.ParseInt(arg)
	if !ok {
		return 0, errNotInteger
	}
	return n, nil
}
