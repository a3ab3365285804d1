package gateway

// matches reports whether a text matches a pattern as Redis reads it: with *, ?, [^a-z] and \.
//
// After a mismatch it goes back only to the last star, and lets that take one more byte. So no pattern takes longer
// than the product of the two lengths.
func matches(pattern, text []byte) bool {
	if len(text) == 0 {
		return len(pattern) == 0 || string(pattern) == "*"
	}
	// These are what was left of the pattern and the text after the last star.
	var patternAfterStar, textAfterStar []byte
	seenStar := false

	for len(text) > 0 {
		if len(pattern) > 0 && pattern[0] == '*' {
			pattern = pattern[1:]
			patternAfterStar = pattern
			textAfterStar = text
			seenStar = true
			continue
		}
		length, ok := matchByte(pattern, text[0])
		switch {
		case ok:
			pattern = pattern[length:]
			text = text[1:]
		case seenStar:
			textAfterStar = textAfterStar[1:]
			pattern = patternAfterStar
			text = textAfterStar
		default:
			return false
		}
	}
	for len(pattern) > 0 && pattern[0] == '*' {
		pattern = pattern[1:]
	}
	return len(pattern) == 0
}

// matchByte reports whether c matches the first element of a pattern, and returns the length of that element.
func matchByte(pattern []byte, c byte) (length int, ok bool) {
	switch {
	case len(pattern) == 0:
		return 0, false
	case pattern[0] == '[':
		return matchClass(pattern, c)
	case pattern[0] == '\\' && len(pattern) > 1:
		return 2, pattern[1] == c
	default:
		return 1, pattern[0] == '?' || pattern[0] == c
	}
}

// matchClass is matchByte for a pattern that begins with '['. A class that is never closed ends with the pattern.
func matchClass(pattern []byte, c byte) (length int, ok bool) {
	rest := pattern[1:]
	negated := len(rest) > 0 && rest[0] == '^'
	if negated {
		rest = rest[1:]
	}
	member := false
	for len(rest) > 0 && rest[0] != ']' {
		switch {
		case rest[0] == '\\' && len(rest) > 1:
			member = member || rest[1] == c
			rest = rest[2:]
		case len(rest) > 2 && rest[1] == '-':
			member = member || between(c, rest[0], rest[2])
			rest = rest[3:]
		default:
			member = member || rest[0] == c
			rest = rest[1:]
		}
	}
	if len(rest) > 0 {
		rest = rest[1:] // the closing bracket
	}
	return len(pattern) - len(rest), member != negated
}

// between takes the ends of a range in either order. It compares bytes as signed, as Redis does with C's char.
func between(c, oneEnd, otherEnd byte) bool {
	low := min(int8(oneEnd), int8(otherEnd))
	high := max(int8(oneEnd), int8(otherEnd))
	return int8(c) >= low && int8(c) <= high
}
