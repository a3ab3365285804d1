// Package number reads, adds and prints the numbers in values, exactly as Redis does.
package number

import (
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// ParseInt takes only what printing an integer gives: not "+1", "01" or "-0".
func ParseInt(text []byte) (n int64, ok bool) {
	digits := text
	negative := len(text) > 1 && text[0] == '-'
	if negative {
		digits = text[1:]
	}
	const maxDigits = 19
	if len(digits) == 0 || len(digits) > maxDigits || (digits[0] == '0' && len(text) > 1) {
		return 0, false
	}
	var size uint64
	for _, digit := range digits {
		if digit-'0' > 9 {
			return 0, false
		}
		size = size*10 + uint64(digit-'0')
	}
	if negative {
		return -int64(size), size <= 1<<63
	}
	return int64(size), size <= math.MaxInt64
}

// Floats are C's long double on x86-64.
const (
	mantissaBits   = 64
	maxExponent    = 16384
	minExponent    = -16444
	maxFloatLength = 5*1024 - 1
	decimals       = 17
)

var floatPattern = regexp.MustCompile(
	`^[+-]?(?i:(inf|infinity)|(\d+\.?\d*|\.\d+)(?:e([+-]?\d+))?|0x([\da-f]+\.?[\da-f]*|\.[\da-f]+)(?:p([+-]?\d+))?)$`)

// ParseFloat takes what strtold does, infinities too, but no space, NaN or number out of range.
func ParseFloat(text []byte) (*big.Float, bool) {
	if len(text) > maxFloatLength {
		return nil, false
	}
	parts := floatPattern.FindStringSubmatch(string(text))
	f := new(big.Float).SetPrec(mantissaBits)
	switch {
	case parts == nil:
		return nil, false
	case parts[1] != "":
		return f.SetInf(text[0] == '-'), true
	case strings.Trim(parts[2]+parts[4], "0.") == "":
		return f, true
	}
	// Beyond this exponent no mantissa brings a number back into range, and working it out would take long.
	if exponent, _ := strconv.Atoi(parts[3] + parts[5]); exponent > 3*maxExponent || exponent < -3*maxExponent {
		return nil, false
	}
	exact, ok := new(big.Rat).SetString(parts[0])
	if !ok {
		return nil, false
	}
	exponent := f.SetRat(exact).MantExp(nil)
	return f, exponent >= minExponent && exponent <= maxExponent
}

// AddFloats returns the sum, unless that is not finite.
func AddFloats(a, b *big.Float) (*big.Float, bool) {
	if a.IsInf() || b.IsInf() {
		return nil, false
	}
	sum := new(big.Float).SetPrec(mantissaBits).Add(a, b)
	return sum, sum.MantExp(nil) <= maxExponent
}

// AppendFloat prints with up to 17 decimals, and no exponent.
func AppendFloat(dst []byte, f *big.Float) []byte {
	text := strings.TrimSuffix(strings.TrimRight(f.Text('f', decimals), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	return append(dst, text...)
}
