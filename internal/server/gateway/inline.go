package gateway

import (
	"strconv"
	"strings"
)

const errQuotes = protocolError("unbalanced quotes in request")

func isSpace(c byte) bool { return c == ' ' || (c >= '\t' && c <= '\r') }

// splitWords cuts a line as people type it, with single and double quotes.
func splitWords(line []byte) (words [][]byte, err error) {
	for len(line) > 0 {
		if isSpace(line[0]) {
			line = line[1:]
			continue
		}
		word := []byte{}
		for len(line) > 0 && !isSpace(line[0]) {
			if c := line[0]; c != '"' && c != '\'' {
				word = append(word, c)
				line = line[1:]
			} else if word, line, err = appendQuoted(word, line[1:], c); err != nil {
				return nil, err
			}
		}
		words = append(words, word)
	}
	return words, nil
}

// appendQuoted reads up to the closing quote, which must end the word.
func appendQuoted(word, line []byte, quote byte) (_, rest []byte, err error) {
	for len(line) > 0 && line[0] != quote {
		c := line[0]
		length := 1
		if c == '\\' && len(line) > 1 && (quote == '"' || line[1] == quote) {
			c, length = unescape(line)
		}
		word = append(word, c)
		line = line[length:]
	}
	if len(line) == 0 || (len(line) > 1 && !isSpace(line[1])) {
		return nil, nil, errQuotes
	}
	return word, line[1:], nil
}

func unescape(escape []byte) (c byte, length int) {
	if len(escape) >= 4 && escape[1] == 'x' {
		if code, err := strconv.ParseUint(string(escape[2:4]), 16, 8); err == nil {
			return byte(code), 4
		}
	}
	if i := strings.IndexByte("nrtba", escape[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return escape[1], 2
}
