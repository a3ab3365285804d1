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

// formats holds the names of formats and the extensions of files.
var formats = map[string]Format{
	"csv":    CSV,
	"tsv":    TSV,
	"tab":    TSV,
	"jsonl":  JSONL,
	"ndjson": JSONL,
	"json":   JSONL,
}

// ChooseFormat returns the format that has a name. Without a name, it returns the format that a path suggests, or "".
func ChooseFormat(name, path string) (Format, error) {
	extension := strings.TrimPrefix(filepath.Ext(path), ".")
	found := formats[strings.ToLower(cmp.Or(name, extension))]
	if name != "" && found == "" {
		return "", fmt.Errorf("unknown format %q: use csv, tsv or jsonl", name)
	}
	return found, nil
}

// Options say how rows become keys. The format, the encoding and the separator are detected if they are zero.
type Options struct {
	Format    Format
	Encoding  string
	Separator byte
	NoQuotes  bool         // quotes are plain text
	Columns   []string     // the names of the columns, for a file without a header
	Key       string       // the column that holds the key; an export needs none
	Value     string       // the column to store as a string; without it, all columns become a hash
	Prefix    string       // is put before each key
	Note      func(string) // hears what the reader has assumed about the file
}

// Reader turns rows into keys.
type Reader struct {
	rows    splitter
	header  *header      // nil for JSON Lines
	object  objectParser // for JSON Lines
	builder builder
}

// NewReader reads a file up to its first row.
func NewReader(file io.Reader, options Options) (*Reader, error) {
	text, replaces, err := decode(file, options.Encoding)
	if err != nil {
		return nil, err
	}
	r := &Reader{
		rows:    splitter{text: text, replaces: replaces, separator: wholeLines},
		builder: newBuilder(&options),
	}
	if err := r.rows.fill(); err != nil {
		return nil, err
	}
	if options.meanJSONLines(r.rows.rest) {
		if options.Columns != nil || options.Separator != 0 {
			return nil, errors.New("--columns and --separator are not for JSON Lines")
		}
		return r, nil
	}
	r.rows.quotes = !options.NoQuotes
	detector := headerDetector{options: &options, rows: &r.rows, speller: &r.builder.speller}
	r.header, err = detector.readHeader()
	return r, err
}

// meanJSONLines reports whether a file that starts with some text is to be read as JSON Lines. An array of objects
// counts too, so that the error can say how to convert it.
func (o *Options) meanJSONLines(start []byte) bool {
	if o.Format != "" || o.Separator != 0 {
		return o.Format == JSONL
	}
	start = bytes.TrimLeft(start, byteOrderMark+" \t\r\n")
	return bytes.HasPrefix(start, []byte("{")) || bytes.HasPrefix(start, []byte("[{"))
}

// Next returns the next row's key with its line, or io.EOF. The record is valid until the next call. After a
// [RowError], the following rows can still be read.
func (r *Reader) Next() (_ *record.Record, line int64, err error) {
	if err := r.nextDataRow(); err != nil {
		return nil, 0, err
	}
	if err := r.buildRecord(); err != nil {
		return nil, 0, r.rows.rowError(err)
	}
	return &r.builder.record, r.rows.line, nil
}

// nextDataRow passes over repetitions of the header, which files have that were joined.
func (r *Reader) nextDataRow() error {
	for {
		if err := r.rows.next(); err != nil {
			return err
		}
		if r.header == nil || !r.header.isRepeatedBy(r.rows.cells) {
			return nil
		}
	}
}

func (r *Reader) buildRecord() error {
	if r.header != nil {
		return r.builder.fromCells(r.header, r.rows.cells)
	}
	if err := r.object.parse(r.rows.cells[0]); err != nil {
		return err
	}
	return r.builder.fromObject(r.object.members)
}
