package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// builder makes a key of one row at a time. It is the one place in this package that chooses a type of value.
//
// A plain row of cells is built directly. A JSON object and a row of an export are first turned into a list of members,
// since their names vary from row to row.
type builder struct {
	options *Options
	speller speller
	other   objectParser  // parses an export's otherColumn
	record  record.Record // the result, whose memory is reused for each row
}

func newBuilder(options *Options) builder {
	return builder{options: options, speller: speller{options: options}}
}

// begin starts a record, as a hash without fields.
func (b *builder) begin(key []byte) {
	prefixed := b.record.Key[:0]
	prefixed = append(prefixed, b.options.Prefix...)
	prefixed = append(prefixed, key...)
	b.record = record.Record{
		Kind:    record.Put,
		Key:     prefixed,
		Content: layout.Content{Type: layout.Hash, Value: b.record.Value[:0]},
	}
}

func (b *builder) setString(value []byte) {
	b.record.Type = layout.String
	b.record.Value = append(b.record.Value, value...)
}

func (b *builder) addField(name, value []byte) {
	b.record.Value = layout.AppendField(b.record.Value, name, value)
}

func (b *builder) finish() error {
	if b.record.Type.HasFields() && len(b.record.Value) == 0 {
		return errors.New("the row has neither a value nor a field")
	}
	return driver.CheckSizes(b.record.Key, b.record.Value)
}

// fromCells builds a row of a CSV or TSV file.
func (b *builder) fromCells(h *header, cells [][]byte) error {
	columns := min(len(cells), len(h.fields))
	if len(cells) < h.minCells || slices.ContainsFunc(cells[columns:], isFilled) {
		return fmt.Errorf("it has %d cells, and the header %d: put quotes around a cell that holds the separator "+
			"or a line end, and leave an empty cell for what is missing", len(cells), h.minCells)
	}
	if !isFilled(cells[h.key]) {
		return fmt.Errorf("the key column %q is empty", h.names[h.key])
	}
	cells = cells[:columns]
	if h.exported {
		return b.fromExportedCells(h, cells)
	}

	b.begin(cells[h.key])
	if h.value >= 0 {
		b.setString(cells[h.value])
		return b.finish()
	}
	for i, cell := range cells {
		if h.names[i] != "" || isFilled(cell) {
			b.addField(h.fields[i], cell)
		}
	}
	return b.finish()
}

func (b *builder) fromExportedCells(h *header, cells [][]byte) error {
	var members []member
	for i, cell := range cells {
		if len(cell) == 0 {
			continue // the key lacks this field; an empty value would have been escaped
		}
		name, nameErr := unescapeCell(h.fields[i])
		value, valueErr := unescapeCell(cell)
		if err := cmp.Or(nameErr, valueErr); err != nil {
			return err
		}
		if string(name) != otherColumn {
			members = append(members, member{name: name, value: value, reserved: isReserved(name)})
			continue
		}
		if err := b.other.parse(value); err != nil {
			return fmt.Errorf("%s: %w", otherColumn, err)
		}
		if err := unescapeMembers(b.other.members); err != nil {
			return err
		}
		members = append(members, b.other.members...)
	}
	return b.fromMembers(members, true)
}

// fromObject builds a row of a JSON Lines file.
func (b *builder) fromObject(members []member) error {
	exported := slices.ContainsFunc(members, func(m member) bool { return string(m.name) == keyColumn })
	if exported {
		if err := unescapeMembers(members); err != nil {
			return err
		}
	}
	return b.fromMembers(members, exported)
}

func (b *builder) fromMembers(members []member, exported bool) error {
	key, err := b.findKey(members, exported)
	if err != nil {
		return err
	}
	value, err := b.findValue(members)
	if err != nil {
		return err
	}
	b.begin(key.value)
	if err := b.addMembers(members, string(key.name), exported); err != nil {
		return err
	}
	if value != nil {
		if len(b.record.Value) > 0 {
			return fmt.Errorf("it has both %s and fields: a key holds a string or a hash", valueColumn)
		}
		b.setString(value.value)
	}
	return b.finish()
}

// findKey returns the member that the user has named for the key, or else an export's.
func (b *builder) findKey(members []member, exported bool) (*member, error) {
	wanted := b.options.Key
	var key *member
	if wanted == "" || (wanted == keyAlias && exported) {
		key = findReserved(members, keyColumn)
	} else {
		key = findMember(members, wanted)
	}
	switch {
	case key == nil && wanted == "":
		return nil, errors.New("name the member that holds the key with --key")
	case key == nil || (!exported && !isFilled(key.value)):
		return nil, fmt.Errorf("%q is missing, null or empty", wanted)
	}
	return key, nil
}

// findValue returns the member to store as a string, or nil if the row becomes a hash.
func (b *builder) findValue(members []member) (*member, error) {
	if b.options.Value == "" {
		return findReserved(members, valueColumn), nil
	}
	value := findMember(members, b.options.Value)
	if value == nil {
		return nil, fmt.Errorf("%q is missing or null", b.options.Value)
	}
	return value, nil
}

// addMembers sets the record's expiry, and adds its fields.
func (b *builder) addMembers(members []member, keyName string, exported bool) (err error) {
	respell := b.speller.spellingFor(keyName, exported)
	// The parser has refused duplicate names. Only respelling or unescaping them can bring any about.
	knownDistinct := keyName == b.options.Key && !exported
	added := map[string]bool{}
	for _, m := range members {
		switch {
		case m.reserved && string(m.name) == expiryColumn:
			b.record.Expiry, err = parseExpiry(string(m.value))
			if err != nil {
				return err
			}
		case m.reserved || b.options.Value != "": // it is not a field
		case knownDistinct:
			b.addField(m.name, m.value)
		default:
			name := respell(string(m.name))
			if added[name] {
				return fmt.Errorf("it has the field %.40q twice", name)
			}
			added[name] = true
			b.addField([]byte(name), m.value)
		}
	}
	return nil
}

// findMember returns the member with a name, or nil. It prefers the exact spelling to the same name in another case.
func findMember(members []member, wanted string) *member {
	for i := range members {
		if string(members[i].name) == wanted {
			return &members[i]
		}
	}
	for i := range members {
		if strings.EqualFold(string(members[i].name), wanted) {
			return &members[i]
		}
	}
	return nil
}

// findReserved returns the member that is one of an export's reserved columns, or nil.
func findReserved(members []member, column string) *member {
	for i := range members {
		if members[i].reserved && string(members[i].name) == column {
			return &members[i]
		}
	}
	return nil
}
