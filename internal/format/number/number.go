// Package number reads, adds and prints the numbers in values, exactly as Redis does. A counter is stored as
// text, so which texts count as numbers, and how a sum is rounded and printed, is behaviour that clients see.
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
	var magnitude uint64 // 19 digits cannot overflow it
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(digit-'0')
	}
	if negative {
		return -int64(magnitude), magnitude <= -math.MinInt64
	}
	return int64(magnitude), magnitude <= math.MaxInt64
}

// Floats are C's long double on x86-64.
const (
	mantissaBits = 64
	maxExponent  = 16384
	minExponent  = -16444
)

const (
	// maxFloatLength is the longest text that Redis reads as a float.
	maxFloatLength = 5*1024 - 1
	// decimals is how many digits Redis prints after the point.
	decimals = 17
	// Beyond maxWrittenExponent no mantissa brings a number back into range, and working it out would take long.
	maxWrittenExponent = 3 * maxExponent
)

// The three forms of a float. The last two each capture a mantissa and an exponent.
const (
	infinityPattern = `(inf|infinity)`
	decimalPattern  = `(\d+\.?\d*|\.\d+)(?:e([+-]?\d+))?`
	hexPattern      = `0x([\da-f]+\.?[\da-f]*|\.[\da-f]+)(?:p([+-]?\d+))?`
)

var floatPattern = regexp.MustCompile(`^[+-]?(?i:` + infinityPattern + `|` + decimalPattern + `|` + hexPattern + `)$`)

// ParseFloat takes what strtold does, infinities too, but no space, NaN or number out of range.
func ParseFloat(text []byte) (*big.Float, bool) {
	if len(text) > maxFloatLength {
		return nil, false
	}
	parts := floatPattern.FindStringSubmatch(string(text))
	if parts == nil {
		return nil, false
	}
	// Only one of the forms has matched, so the captures of the others are empty.
	infinite := parts[1] != ""
	mantissa := parts[2] + parts[4]
	writtenExponent, _ := strconv.Atoi(parts[3] + parts[5]) // 0 if there is none, and the nearest int if it is huge

	f := new(big.Float).SetPrec(mantissaBits)
	switch {
	case infinite:
		return f.SetInf(text[0] == '-'), true
	case strings.Trim(mantissa, "0.") == "":
		return f, true
	case writtenExponent > maxWrittenExponent || writtenExponent < -maxWrittenExponent:
		return nil, false
	}
	exact, ok := new(big.Rat).SetString(parts[0])
	if !ok {
		return nil, false
	}
	f.SetRat(exact)
	exponent := f.MantExp(nil)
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
	text := f.Text('f', decimals)
	text = strings.TrimRight(text, "0")
	text = strings.TrimSuffix(text, ".")
	if text == "-0" {
		text = "0"
	}
	return append(dst, text...)
}
