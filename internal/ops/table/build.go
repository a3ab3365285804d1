package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// builder makes a key of one row at a time.
type builder struct {
	Options
	record  record.Record
	other   objectParser
	respelt bool
}

// respelling returns what makes field names of column names. A header that has the key column in another case than
// the user has been retyped, and its names are put back into the user's case.
func (b *builder) respelling(key string, exported bool) func(string) string {
	respell := func(name string) string { return name }
	switch {
	case key == b.Key || exported || b.Value != "" || !strings.EqualFold(key, b.Key):
		return respell
	case b.Key == strings.ToLower(b.Key):
		respell = strings.ToLower
	case b.Key == strings.ToUpper(b.Key):
		respell = strings.ToUpper
	default:
		return func(name string) string { return cmp.Or(map[string]string{key: b.Key}[name], name) }
	}
	if !b.respelt {
		b.respelt = true
		b.Note(fmt.Sprintf("the file has %q for %q, so all field names are put into that case; --key %[1]q keeps the file's", key, b.Key))
	}
	return respell
}

func (b *builder) begin(key []byte) {
	b.record = record.Record{
		Kind: record.Put, Key: append(append(b.record.Key[:0], b.Prefix...), key...),
		Content: layout.Content{Type: layout.Hash, Value: b.record.Value[:0]},
	}
}

func (b *builder) setString(value []byte) {
	b.record.Type, b.record.Value = layout.String, append(b.record.Value, value...)
}

func (b *builder) addField(name, value []byte) {
	b.record.Value = layout.AppendField(b.record.Value, name, value)
}

func (b *builder) finish() error {
	if b.record.Type == layout.Hash && len(b.record.Value) == 0 {
		return errors.New("the row has neither a value nor a field")
	}
	return driver.CheckSizes(b.record.Key, b.record.Value)
}

func (b *builder) fromCells(h *header, cells [][]byte) error {
	if len(cells) < h.least || slices.ContainsFunc(cells[min(len(cells), len(h.fields)):], filled) {
		return fmt.Errorf("it has %d cells, and the header %d: put quotes around a cell that holds the separator or a line end, "+
			"and leave an empty cell for what is missing", len(cells), h.least)
	}
	if !filled(cells[h.key]) {
		return fmt.Errorf("the key column %q is empty", h.typed[h.key])
	}
	cells = cells[:min(len(cells), len(h.fields))]
	if h.exported {
		return b.fromExportedCells(h, cells)
	}
	b.begin(cells[h.key])
	if h.value >= 0 {
		b.setString(cells[h.value])
		return b.finish()
	}
	for i, cell := range cells {
		if h.typed[i] != "" || filled(cell) {
			b.addField(h.fields[i], cell)
		}
	}
	return b.finish()
}

func (b *builder) fromExportedCells(h *header, cells [][]byte) error {
	var members []member
	for i, cell := range cells {
		if len(cell) == 0 {
			continue
		}
		name, nameErr := unguard(h.fields[i])
		value, err := unguard(cell)
		err = cmp.Or(nameErr, err)
		if err != nil {
			return err
		}
		if string(name) != otherColumn {
			members = append(members, member{name: name, value: value, own: bytes.HasPrefix(name, []byte(ownPrefix))})
			continue
		}
		if err := b.other.parse(value); err != nil {
			return fmt.Errorf("%s: %w", otherColumn, err)
		}
		if err := disarm(b.other.members); err != nil {
			return err
		}
		members = append(members, b.other.members...)
	}
	return b.fromMembers(members, true)
}

func (b *builder) fromObject(members []member) error {
	exported := slices.ContainsFunc(members, func(m member) bool { return string(m.name) == keyColumn })
	if exported {
		if err := disarm(members); err != nil {
			return err
		}
	}
	return b.fromMembers(members, exported)
}

// find is column, for members.
func find(members []member, wanted string) int {
	if i := slices.IndexFunc(members, func(m member) bool { return string(m.name) == wanted }); i >= 0 {
		return i
	}
	return slices.IndexFunc(members, func(m member) bool { return strings.EqualFold(string(m.name), wanted) })
}

func (b *builder) fromMembers(members []member, exported bool) (err error) {
	key := slices.IndexFunc(members, func(m member) bool { return m.own && string(m.name) == keyColumn })
	if named := find(members, b.Key); b.Key != "" && (b.Key != "key" || !exported) {
		key = named
	}
	switch {
	case key < 0 && b.Key == "":
		return errors.New("name the member that holds the key with --key")
	case key < 0 || (!exported && !filled(members[key].value)):
		return fmt.Errorf("%q is missing, null or empty", b.Key)
	}
	b.begin(members[key].value)
	value := -1
	if b.Value != "" {
		value = find(members, b.Value)
		if value < 0 {
			return fmt.Errorf("%q is missing or null", b.Value)
		}
	}
	keyName := string(members[key].name)
	respell := b.respelling(keyName, exported)
	distinct := map[string]bool{}
	for i, m := range members {
		switch {
		case m.own && string(m.name) == valueColumn && value < 0:
			value = i
		case m.own && string(m.name) == expiryColumn:
			b.record.Expiry, err = parseExpiry(string(m.value))
			if err != nil {
				return err
			}
		case m.own || b.Value != "":
		case keyName == b.Key && !exported:
			b.addField(m.name, m.value)
		default:
			name := respell(string(m.name))
			if distinct[name] {
				return fmt.Errorf("it has the field %.40q twice", name)
			}
			distinct[name] = true
			b.addField([]byte(name), m.value)
		}
	}
	if value >= 0 && len(b.record.Value) > 0 {
		return fmt.Errorf("it has both %s and fields: a key holds a string or a hash", valueColumn)
	} else if value >= 0 {
		b.setString(members[value].value)
	}
	return b.finish()
}
