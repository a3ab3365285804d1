package table

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// The fields beyond these limits go into otherColumn.
const (
	maxColumns    = 256
	maxColumnName = 256
)

// Walk visits Puts, until visit fails.
type Walk func(visit func(*record.Record) error) error

// Write writes all that walk visits, so that a Reader gives the same bytes back. For CSV and TSV it walks twice, first
// to find the columns.
func Write(to io.Writer, format Format, walk Walk) error {
	if format == JSONL {
		return writeObjects(to, walk)
	}
	return writeCells(to, format, walk)
}

func writeObjects(to io.Writer, walk Walk) error {
	out := bufio.NewWriter(to)
	var line []byte
	walkErr := walk(func(r *record.Record) error {
		line = objectLine(line, r)
		_, err := out.Write(line)
		return err
	})
	flushErr := out.Flush()
	return cmp.Or(walkErr, flushErr)
}

// objectLine returns a key as one line of JSON, in the memory of buffer.
func objectLine(buffer []byte, r *record.Record) []byte {
	line := appendMember(buffer[:0], []byte(keyColumn), r.Key)
	if r.Type.HasFields() {
		layout.EachField(r.Value, func(name, value []byte) bool {
			line = appendMember(line, escapeJSONName(name), value)
			return true
		})
	} else {
		line = appendMember(line, []byte(valueColumn), r.Value)
	}
	if r.Expiry != 0 {
		line = appendMember(line, []byte(expiryColumn), formatExpiry(r.Expiry))
	}
	return append(line, "}\n"...)
}

// appendMember adds a member to a JSON object, which it opens if it is empty. The name must have been escaped.
func appendMember(object, name, value []byte) []byte {
	if len(object) == 0 {
		object = append(object, '{')
	} else {
		object = append(object, ',')
	}
	// Quoting fails only for text that is not UTF-8, and escaped text always is.
	object, _ = jsontext.AppendQuote(object, name)
	object = append(object, ':')
	object, _ = jsontext.AppendQuote(object, escapeJSON(value))
	return object
}

func writeCells(to io.Writer, format Format, walk Walk) error {
	columns, err := findColumns(walk)
	if err != nil {
		return err
	}
	out := csv.NewWriter(to)
	if format == TSV {
		out.Comma = '\t'
	}
	_ = out.Write(columns.names) // out.Error repeats a failure
	row := make([]string, len(columns.names))
	err = walk(func(r *record.Record) error {
		columns.fillRow(row, r)
		return out.Write(row)
	})
	out.Flush()
	return cmp.Or(err, out.Error())
}

// exportColumns are the columns of an export in CSV or TSV: the key, the fields, and the other reserved columns.
type exportColumns struct {
	names []string // as they stand in the header

	// The indexes of the columns, beside the key's, which is 0:
	fields map[string]int
	value  int
	expiry int
	other  int
}

func findColumns(walk Walk) (*exportColumns, error) {
	c := &exportColumns{names: []string{keyColumn}, fields: map[string]int{}}
	err := walk(func(r *record.Record) error {
		if r.Type.HasFields() {
			layout.EachField(r.Value, func(name, _ []byte) bool {
				c.maybeAddField(name)
				return true
			})
		}
		return nil
	})
	c.value = c.add(valueColumn)
	c.expiry = c.add(expiryColumn)
	c.other = c.add(otherColumn)
	return c, err
}

func (c *exportColumns) add(name string) (index int) {
	c.names = append(c.names, name)
	return len(c.names) - 1
}

// maybeAddField gives a field a column, unless it has one, there are too many, or a header cannot hold its name.
func (c *exportColumns) maybeAddField(name []byte) {
	_, known := c.fields[string(name)]
	if known || len(c.fields) >= maxColumns || len(name) > maxColumnName || isReserved(name) {
		return
	}
	cell := escapeCell(name)
	if columnName(cell) != string(cell) {
		return // a Reader would trim it
	}
	c.fields[string(name)] = c.add(string(cell))
}

func (c *exportColumns) fillRow(row []string, r *record.Record) {
	clear(row)
	row[0] = string(escapeCell(r.Key))
	if r.Type.HasFields() {
		c.fillFields(row, r.Value)
	} else {
		row[c.value] = string(escapeCell(r.Value))
	}
	if r.Expiry != 0 {
		row[c.expiry] = string(formatExpiry(r.Expiry))
	}
}

func (c *exportColumns) fillFields(row []string, fields []byte) {
	var other []byte
	layout.EachField(fields, func(name, value []byte) bool {
		if column, has := c.fields[string(name)]; has {
			row[column] = string(escapeCell(value))
		} else {
			other = appendMember(other, escapeJSONName(name), value)
		}
		return true
	})
	if other != nil {
		other = append(other, '}')
		row[c.other] = string(escapeCell(other))
	}
}
