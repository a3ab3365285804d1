// Package table reads and writes keys as the rows of CSV, TSV and JSON Lines files.
package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/hydradb/hydradb/internal/format/record"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	CSV   Format = "csv"
	TSV   Format = "tsv"
	JSONL Format = "jsonl"
)

// ChooseFormat returns the format of that name, or else the one that a path suggests, if any.
func ChooseFormat(name, path string) (Format, error) {
	formats := map[string]Format{"csv": CSV, "tsv": TSV, "tab": TSV, "jsonl": JSONL, "ndjson": JSONL, "json": JSONL}
	found := formats[strings.ToLower(cmp.Or(name, strings.TrimPrefix(filepath.Ext(path), ".")))]
	if name != "" && found == "" {
		return "", fmt.Errorf("unknown format %q: use csv, tsv or jsonl", name)
	}
	return found, nil
}

// Options say how rows become keys. What is zero is found out from the file.
type Options struct {
	Format    Format
	Encoding  string
	Separator byte
	NoQuotes  bool
	Columns   []string // of a file without a header
	Key       string   // the column; an export needs none
	Value     string   // the column that becomes a string, in place of a hash of all
	Prefix    string   // of each key
	Note      func(string)
}

// Reader turns rows into keys.
type Reader struct {
	splitter
	builder
	header *header // nil for JSON Lines
	object objectParser
}

// NewReader reads a file up to its first row.
func NewReader(file io.Reader, o Options) (*Reader, error) {
	text, replaces, err := decode(file, o.Encoding)
	if err != nil {
		return nil, err
	}
	r := &Reader{splitter: splitter{text: text, replaces: replaces, separator: '\n'}, builder: builder{Options: o}}
	if err := r.fill(); err != nil {
		return nil, err
	}
	start := bytes.TrimLeft(r.rest, byteOrderMark+" \t\r\n")
	if o.Format == JSONL || (o.Format == "" && o.Separator == 0 && (bytes.HasPrefix(start, []byte("{")) || bytes.HasPrefix(start, []byte("[{")))) {
		if o.Columns != nil || o.Separator != 0 {
			return nil, errors.New("--columns and --separator are not for JSON Lines")
		}
		return r, nil
	}
	r.quotes = !o.NoQuotes
	return r, r.readHeader()
}

// Next returns the next row's key with its line, or io.EOF. The record is good until the next call.
func (r *Reader) Next() (_ *record.Record, line int64, err error) {
	for err = r.next(); err == nil && r.header != nil && r.header.repeats(r.cells); {
		err = r.next()
	}
	if err != nil {
		return nil, 0, err
	}
	if r.header != nil {
		err = r.fromCells(r.header, r.cells)
	} else if err = r.object.parse(r.cells[0]); err == nil {
		err = r.fromObject(r.object.members)
	}
	if err != nil {
		return nil, 0, r.fault(err)
	}
	return &r.record, r.line, nil
}
