package resp

import "strconv"

const errQuotes = protocolError("unbalanced quotes in request")

func isSpace(c byte) bool { return c == ' ' || (c >= '\t' && c <= '\r') }

// splitWords cuts an inline command into words, which may have single or double quotes.
func splitWords(line []byte) (words [][]byte, err error) {
	for len(line) > 0 {
		if isSpace(line[0]) {
			line = line[1:]
			continue
		}
		var word []byte
		word, line, err = cutWord(line)
		if err != nil {
			return nil, err
		}
		words = append(words, word)
	}
	return words, nil
}

// cutWord returns the word that a line begins with. The word is never nil, as no argument is.
func cutWord(line []byte) (word, rest []byte, err error) {
	word = []byte{}
	for len(line) > 0 && !isSpace(line[0]) {
		c := line[0]
		line = line[1:]
		if c == '"' || c == '\'' {
			return appendQuoted(word, line, c)
		}
		word = append(word, c)
	}
	return word, line, nil
}

// appendQuoted reads up to the closing quote, which must end the word. Between single quotes, only the quote itself
// can be escaped.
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

var controlEscapes = map[byte]byte{'n': '\n', 'r': '\r', 't': '\t', 'b': '\b', 'a': '\a'}

// unescape decodes the escape sequence that a text begins with, and returns how many bytes the sequence has.
func unescape(text []byte) (c byte, length int) {
	const shortLength = len(`\n`)
	const hexLength = len(`\x41`)
	if len(text) >= hexLength && text[1] == 'x' {
		code, err := strconv.ParseUint(string(text[shortLength:hexLength]), 16, 8)
		if err == nil {
			return byte(code), hexLength
		}
	}
	if control, known := controlEscapes[text[1]]; known {
		return control, shortLength
	}
	return text[1], shortLength
}
