package gateway

// matches reports whether text matches a pattern as Redis reads it: *, ?, [^a-z] and \. It goes back only
// to the last star, so no pattern takes longer than the product of the two lengths.
func matches(pattern, text []byte) bool {
	if len(text) == 0 {
		return len(pattern) == 0 || string(pattern) == "*"
	}
	p := 0
	t := 0
	starP := -1
	starT := 0
	for t < len(text) {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			starP = p
			starT = t
		} else if length, ok := matchOne(pattern[p:], text[t]); ok {
			p = p + length
			t = t + 1
		} else if starP >= 0 {
			starT++
			p = starP
			t = starT
		} else {
			return false
		}
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

func matchOne(pattern []byte, c byte) (length int, ok bool) {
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

func matchClass(pattern []byte, c byte) (length int, ok bool) {
	i := 1
	negated := len(pattern) > 1 && pattern[1] == '^'
	if negated {
		i++
	}
	for ; i < len(pattern) && pattern[i] != ']'; i++ {
		switch rest := pattern[i:]; {
		case rest[0] == '\\' && len(rest) > 1:
			ok = ok || rest[1] == c
			i = i + 1
		case len(rest) > 2 && rest[1] == '-':
			from := int8(rest[0])
			to := int8(rest[2]) // signed, as C's char is
			ok = ok || (int8(c) >= min(from, to) && int8(c) <= max(from, to))
			i = i + 2
		default:
			ok = ok || rest[0] == c
		}
	}
	return min(i+1, len(pattern)), ok != negated
}
