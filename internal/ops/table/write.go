package table

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"io"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

const (
	maxColumns    = 256
	maxColumnName = 256
)

// Walk visits Puts, until visit fails.
type Walk func(visit func(*record.Record) error) error

// Write writes all that walk visits, so that a Reader gives the same bytes back. For CSV and TSV it walks twice, first
// to find the columns.
func Write(to io.Writer, format Format, walk Walk) error {
	if format != JSONL {
		return writeCells(to, format, walk)
	}
	out := bufio.NewWriter(to)
	var line []byte
	err := walk(func(r *record.Record) error {
		line = appendMember(line[:0], []byte(keyColumn), r.Key)
		if r.Type == layout.String {
			line = appendMember(line, []byte(valueColumn), r.Value)
		} else {
			layout.EachField(r.Value, func(name, value []byte) bool {
				line = appendMember(line, armName(name), value)
				return true
			})
		}
		if r.Expiry != 0 {
			line = appendMember(line, []byte(expiryColumn), formatExpiry(r.Expiry))
		}
		line = append(line, "}\n"...)
		_, err := out.Write(line)
		return err
	})
	return cmp.Or(err, out.Flush())
}

// appendMember adds to an object, which it begins if that is empty.
func appendMember(object, name, value []byte) []byte {
	if len(object) == 0 {
		object = append(object, '{')
	} else {
		object = append(object, ',')
	}
	object, _ = jsontext.AppendQuote(object, name) // it fails only for what is not UTF-8
	object, _ = jsontext.AppendQuote(append(object, ':'), arm(value))
	return object
}

func findColumns(walk Walk) (names []string, places map[string]int, err error) {
	names = []string{keyColumn}
	places = map[string]int{}
	err = walk(func(r *record.Record) error {
		if r.Type == layout.Hash {
			layout.EachField(r.Value, func(name, _ []byte) bool {
				if _, known := places[string(name)]; !known && len(places) < maxColumns && len(name) <= maxColumnName && !bytes.HasPrefix(name, []byte(ownPrefix)) {
					// else a header would not keep it
					if cell := guard(name); trimmed([][]byte{cell})[0] == string(cell) {
						places[string(name)], names = len(names), append(names, string(cell))
					}
				}
				return true
			})
		}
		return nil
	})
	return append(names, valueColumn, expiryColumn, otherColumn), places, err
}

func writeCells(to io.Writer, format Format, walk Walk) error {
	names, places, err := findColumns(walk)
	if err != nil {
		return err
	}
	out := csv.NewWriter(to)
	row := slices.Clone(names)
	if format == TSV {
		out.Comma = '\t'
	}
	_ = out.Write(names) // Error repeats it
	own := row[len(row)-3:]
	err = walk(func(r *record.Record) error {
		clear(row)
		var other []byte
		row[0] = string(guard(r.Key))
		if r.Type == layout.String {
			own[0] = string(guard(r.Value))
		} else {
			layout.EachField(r.Value, func(name, value []byte) bool {
				if place, has := places[string(name)]; has {
					row[place] = string(guard(value))
				} else {
					other = appendMember(other, armName(name), value)
				}
				return true
			})
		}
		if r.Expiry != 0 {
			own[1] = string(formatExpiry(r.Expiry))
		}
		if other != nil {
			own[2] = string(guard(append(other, '}')))
		}
		return out.Write(row)
	})
	out.Flush()
	return cmp.Or(err, out.Error())
}
