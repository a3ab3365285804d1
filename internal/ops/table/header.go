package table

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	zeroWidthSpace = "\u200b"
	// keyAlias, as the name of the key column, also finds the key column of an export.
	keyAlias = "key"
)

// header holds the names of the columns, and which of them are the key and the value.
type header struct {
	names    []string // as in the file, but for spaces around them
	fields   [][]byte // for each column, the name of its field in a hash
	minCells int      // the fewest cells that a row may have: unnamed columns at the end need none
	key      int      // the index of the key's column
	value    int      // the index of the value's column, or -1 if rows become hashes
	exported bool     // the file is an export, so its cells have escapes
}

func newHeader(names []string, options *Options, speller *speller) (*header, error) {
	h := &header{
		names:    names,
		key:      findKeyColumn(names, options.Key),
		value:    -1,
		exported: slices.Contains(names, keyColumn),
	}
	if h.key < 0 {
		return nil, fmt.Errorf("--key must name one of --columns %q", names)
	}
	if options.Value != "" {
		h.value = findColumn(names, options.Value)
		if h.value < 0 {
			return nil, fmt.Errorf("the header has no column %q for --value, only %.40q", options.Value, names)
		}
	}
	respell := speller.spellingFor(names[h.key], h.exported)
	if err := h.nameFields(respell); err != nil {
		return nil, err
	}
	return h, nil
}

// nameFields gives each column the name of a field. Two columns may share a name only if neither is stored.
func (h *header) nameFields(respell func(string) string) error {
	columnOf := map[string]int{}
	for i, name := range h.names {
		if name == "" {
			name = fmt.Sprint("column", i+1)
		} else {
			h.minCells = i + 1
		}
		name = respell(name)
		earlier, taken := columnOf[name]
		if taken && h.stores(earlier) {
			return fmt.Errorf("columns %d and %d are both called %.40q: rename one", earlier+1, i+1, name)
		}
		columnOf[name] = i
		h.fields = append(h.fields, []byte(name))
	}
	return nil
}

// stores reports whether a column becomes part of the key or its value.
func (h *header) stores(column int) bool {
	return h.value < 0 || column == h.key || column == h.value
}

// isRepeatedBy reports whether a row is the header again. With a single column, such a row is taken to be data.
func (h *header) isRepeatedBy(cells [][]byte) bool {
	if len(cells) != len(h.names) || len(cells) <= 1 {
		return false
	}
	// The key alone rules out nearly every row, and costs no allocation.
	if string(bytes.TrimSpace(cells[h.key])) != h.names[h.key] {
		return false
	}
	return slices.Equal(columnNames(cells), h.names)
}

// columnName returns a header's cell without the invisible characters around it.
func columnName(cell []byte) string {
	name := strings.TrimSpace(string(cell))
	return strings.Trim(name, zeroWidthSpace+byteOrderMark)
}

func columnNames(cells [][]byte) (names []string) {
	for _, cell := range cells {
		names = append(names, columnName(cell))
	}
	return names
}

// findColumn returns the index of a name, or -1. It prefers the exact spelling to the same name in another case.
func findColumn(names []string, wanted string) int {
	if i := slices.Index(names, wanted); i >= 0 {
		return i
	}
	wanted = strings.TrimSpace(wanted)
	return slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, wanted) })
}

// findKeyColumn returns the index of the column that the user has named for the key, or else of an export's, or -1.
func findKeyColumn(names []string, wanted string) int {
	i := findColumn(names, cmp.Or(wanted, keyColumn))
	if i < 0 && wanted == keyAlias {
		return findColumn(names, keyColumn)
	}
	return i
}
