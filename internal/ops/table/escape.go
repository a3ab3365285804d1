package table

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// The reserved columns of an export, which are not fields. keyColumn marks a file as an export.
const (
	reservedPrefix = "hydra:"
	keyColumn      = reservedPrefix + "key"
	valueColumn    = reservedPrefix + "value" // a value that has no fields
	expiryColumn   = reservedPrefix + "expires"
	otherColumn    = reservedPrefix + "other" // a JSON object of the fields that have no column
)

// An export has two escapes:
//
//	'TEXT        in a cell, TEXT itself; a spreadsheet shows it as text, and does not run it as a formula
//	'b64:BASE64  in a cell or a JSON string, any bytes
const (
	textPrefix   = "'"
	base64Prefix = "'b64:"

	// formulaStarts are the characters with which a spreadsheet's formula can begin.
	formulaStarts = "=+-@＝＋－＠"
	// cellBreaks are the characters at which a spreadsheet may begin a new cell.
	cellBreaks = ",;|\t\r\n"
)

// hiddenFormula matches a formula that a spreadsheet would find if it took the file to have another separator.
var hiddenFormula = regexp.MustCompile(`[,;|\t\r\n][\s"\pZ]*[=+\-@＝＋－＠]`)

func isReserved(name []byte) bool { return bytes.HasPrefix(name, []byte(reservedPrefix)) }

func hasBase64Prefix(text []byte) bool { return bytes.HasPrefix(text, []byte(base64Prefix)) }

func toBase64(text []byte) []byte {
	return base64.StdEncoding.AppendEncode([]byte(base64Prefix), text)
}

// maybeFromBase64 decodes text if it has that escape, and else returns it as it is.
func maybeFromBase64(text []byte) ([]byte, error) {
	if !hasBase64Prefix(text) {
		return text, nil
	}
	plain, err := base64.StdEncoding.AppendDecode(nil, text[len(base64Prefix):])
	if err != nil {
		return nil, fmt.Errorf("%.30q is not Base64: %w", text, err)
	}
	return plain, nil
}

// escapeCell makes any bytes a cell that a spreadsheet shows as text. The result is never empty, since an empty cell
// means that a key lacks that field.
func escapeCell(text []byte) []byte {
	switch {
	case needsBase64(text):
		return toBase64(text)
	case needsTextPrefix(text):
		return append([]byte(textPrefix), text...)
	}
	return text
}

func needsBase64(text []byte) bool {
	if !utf8.Valid(text) || bytes.ContainsFunc(text, isUnsafeControl) {
		return true
	}
	// The first test only spares most cells the second, which is slow.
	return bytes.ContainsAny(text, cellBreaks) && hiddenFormula.Match(text)
}

func isUnsafeControl(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\r' && r != '\t' }

func needsTextPrefix(text []byte) bool {
	if len(text) == 0 {
		return true
	}
	first, _ := utf8.DecodeRune(text)
	invisible := unicode.IsSpace(first) || !unicode.IsGraphic(first)
	return invisible || strings.ContainsRune(formulaStarts+textPrefix+`"`, first)
}

func unescapeCell(cell []byte) ([]byte, error) {
	if hasBase64Prefix(cell) {
		return maybeFromBase64(cell)
	}
	return bytes.TrimPrefix(cell, []byte(textPrefix)), nil
}

// escapeJSON makes any bytes the text of a JSON string.
func escapeJSON(text []byte) []byte {
	if !utf8.Valid(text) || hasBase64Prefix(text) {
		return toBase64(text)
	}
	return text
}

// escapeJSONName also keeps a field from being taken for a reserved column.
func escapeJSONName(name []byte) []byte {
	if isReserved(name) {
		return toBase64(name)
	}
	return escapeJSON(name)
}

// unescapeMembers undoes escapeJSONName and escapeJSON in place, and marks the reserved columns.
func unescapeMembers(members []member) (err error) {
	for i := range members {
		m := &members[i]
		m.reserved = isReserved(m.name) // while it is escaped, no field's name looks reserved
		m.name, err = maybeFromBase64(m.name)
		if err != nil {
			return err
		}
		m.value, err = maybeFromBase64(m.value)
		if err != nil {
			return err
		}
	}
	return nil
}

const (
	// lastYear is the last that RFC 3339 can write. A later expiry is written in Unix milliseconds.
	lastYear = 9999
	// minNumericExpiry is in 2001. A smaller number is more likely a spreadsheet's count of days, and taking it for
	// milliseconds would delete the key.
	minNumericExpiry = 1e12
)

func formatExpiry(milliseconds int64) []byte {
	at := time.UnixMilli(milliseconds).UTC()
	if at.Year() > lastYear {
		return strconv.AppendInt(nil, milliseconds, 10)
	}
	return at.AppendFormat(nil, time.RFC3339Nano)
}

func parseExpiry(text string) (int64, error) {
	at, err := time.Parse(time.RFC3339, text)
	if err == nil {
		return max(at.UnixMilli(), 1), nil // 0 would mean that the key never expires
	}
	milliseconds, err := strconv.ParseInt(text, 10, 64)
	if err == nil && milliseconds > minNumericExpiry && milliseconds <= layout.MaxExpiry {
		return milliseconds, nil
	}
	return 0, fmt.Errorf("%s is %.40q: write a time such as 2030-01-31T12:00:00Z", expiryColumn, text)
}
