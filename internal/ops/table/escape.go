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

// The columns of an export that are no fields. The first marks a file as one, and so as having the escapes below.
const (
	ownPrefix    = "hydra:"
	keyColumn    = ownPrefix + "key"
	valueColumn  = ownPrefix + "value"
	expiryColumn = ownPrefix + "expires"
	otherColumn  = ownPrefix + "other" // a JSON object of the fields that have no column

	armourPrefix = "'b64:"
	formulaLeads = "=+-@＝＋－＠"
)

// hiddenFormula is one that a spreadsheet would find if it took the file to have another separator.
var hiddenFormula = regexp.MustCompile(`[,;|\t\r\n][\s"\pZ]*[` + `=+\-@＝＋－＠]`)

func armour(text []byte) []byte {
	return base64.StdEncoding.AppendEncode([]byte(armourPrefix), text)
}

func unarmour(text []byte) ([]byte, error) {
	encoded, armoured := bytes.CutPrefix(text, []byte(armourPrefix))
	if !armoured {
		return text, nil
	}
	plain, err := base64.StdEncoding.AppendDecode(nil, encoded)
	if err != nil {
		return nil, fmt.Errorf("%.30q is not Base64: %w", text, err)
	}
	return plain, nil
}

// guard makes any bytes a cell that a spreadsheet shows as text. An empty cell is left to mean that there is nothing.
func guard(text []byte) []byte {
	control := func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\r' && r != '\t' }
	switch first, _ := utf8.DecodeRune(text); {
	case !utf8.Valid(text) || bytes.ContainsFunc(text, control) || (bytes.ContainsAny(text, ",;|\t\r\n") && hiddenFormula.Match(text)):
		return armour(text)
	case len(text) == 0 || strings.ContainsRune(formulaLeads+`'"`, first) || unicode.IsSpace(first) || !unicode.IsGraphic(first):
		return append([]byte("'"), text...)
	}
	return text
}

func unguard(cell []byte) ([]byte, error) {
	if bytes.HasPrefix(cell, []byte(armourPrefix)) {
		return unarmour(cell)
	}
	return bytes.TrimPrefix(cell, []byte("'")), nil
}

// arm makes any bytes the text of a JSON string.
func arm(text []byte) []byte {
	if !utf8.Valid(text) || bytes.HasPrefix(text, []byte(armourPrefix)) {
		return armour(text)
	}
	return text
}

// armName also keeps a field from being taken for one of our own columns.
func armName(name []byte) []byte {
	if bytes.HasPrefix(name, []byte(ownPrefix)) {
		return armour(name)
	}
	return arm(name)
}

func disarm(members []member) (err error) {
	for i := 0; i < len(members) && err == nil; i++ {
		m := &members[i]
		m.own = bytes.HasPrefix(m.name, []byte(ownPrefix))
		m.name, err = unarmour(m.name)
		if err == nil {
			m.value, err = unarmour(m.value)
		}
	}
	return err
}

func formatExpiry(milliseconds int64) []byte {
	if at := time.UnixMilli(milliseconds).UTC(); at.Year() <= 9999 {
		return at.AppendFormat(nil, time.RFC3339Nano)
	}
	return strconv.AppendInt(nil, milliseconds, 10)
}

func parseExpiry(text string) (int64, error) {
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		return max(at.UnixMilli(), 1), nil
	}
	// A smaller number is more likely a spreadsheet's count of days, and would delete the key.
	if milliseconds, err := strconv.ParseInt(text, 10, 64); err == nil && milliseconds > 1e12 && milliseconds <= layout.MaxExpiry {
		return milliseconds, nil
	}
	return 0, fmt.Errorf("%s is %.40q: write a time such as 2030-01-31T12:00:00Z", expiryColumn, text)
}
