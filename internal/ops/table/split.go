package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"
)

const (
	readSize = 256 << 10
	// maxRow has room for the largest hash with every byte escaped.
	maxRow   = 128 << 20
	maxCells = 1 << 16
)

// RowError is what is wrong with one row. The rows after it can still be read.
type RowError struct {
	Line  int64
	Cause error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Cause) }
func (e *RowError) Unwrap() error { return e.Cause }

var (
	errIncomplete = errors.New("the row goes on")
	errOpenQuote  = errors.New("a quote is never closed: close it, or give --no-quotes if quotes are plain text in this file")
	errAfterQuote = errors.New(`text follows a closing quote: write a quote inside quotes as "", or give --no-quotes if they are plain text in this file`)
)

// splitter cuts text into rows and cells. encoding/csv would change the line ends inside cells, takes no lone
// carriage return for one, and has no bound on a row.
type splitter struct {
	text      io.Reader
	replaces  bool // see decode
	separator byte // '\n' for whole lines
	quotes    bool
	spaced    bool // a space after the separator is part of it

	buffer []byte
	rest   []byte // of buffer
	ended  bool
	passed int64 // lines

	line     int64 // where the row begins
	cells    [][]byte
	unquoted []byte
}

func (s *splitter) fill() error {
	if len(s.rest) >= maxRow {
		return fmt.Errorf("line %d: the row is longer than %d MiB: is a quote left open?", s.passed+1, maxRow>>20)
	}
	if size := min(max(readSize, 2*len(s.rest)), maxRow); size > len(s.buffer) {
		s.buffer = make([]byte, size)
	}
	kept := copy(s.buffer, s.rest)
	count, err := io.ReadFull(s.text, s.buffer[kept:])
	s.rest = s.buffer[:kept+count]
	if err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF) {
		s.ended = true
		err = nil
	}
	return err
}

// next reads the next row that is not blank into cells, which are good until the next call.
func (s *splitter) next() error {
	for {
		if len(s.rest) == 0 && s.ended {
			return io.EOF
		}
		s.rest = bytes.TrimPrefix(s.rest, []byte(byteOrderMark)) // files that were joined have several
		size, cause := s.split(s.rest)
		if errors.Is(cause, errIncomplete) {
			if err := s.fill(); err != nil {
				return err
			}
			continue
		}
		row := s.rest[:size]
		s.rest = s.rest[size:]
		s.line = s.passed + 1
		s.passed += int64(bytes.Count(row, []byte("\n")) + bytes.Count(row, []byte("\r")) - bytes.Count(row, []byte("\r\n")))
		cause = cmp.Or(s.checkEncoding(row), cause)
		if cause != nil {
			return s.fault(cause)
		}
		if slices.ContainsFunc(s.cells, filled) {
			return nil
		}
	}
}

func (s *splitter) fault(cause error) error { return &RowError{s.line, cause} }

// filled takes the mark with which DOS ends a file for nothing.
func filled(cell []byte) bool { return len(bytes.TrimSpace(cell)) > 0 && string(cell) != "\x1a" }

func (s *splitter) checkEncoding(row []byte) error {
	switch {
	case s.replaces && bytes.ContainsRune(row, utf8.RuneError):
		return errors.New("it has bytes that this --encoding does not have: name another")
	case !utf8.Valid(row):
		at := bytes.IndexRune(row, utf8.RuneError)
		return fmt.Errorf("%q is not UTF-8: name the file's code page, as in --encoding windows-1252, or save it as UTF-8",
			row[max(at-12, 0):min(at+6, len(row))])
	}
	return nil
}

// split cuts the first row of text into cells, and returns its size even if it is malformed.
func (s *splitter) split(text []byte) (size int, cause error) {
	s.cells = s.cells[:0]
	s.unquoted = s.unquoted[:0]
	for at := 0; ; at++ {
		if s.spaced && at > 0 && at < len(text) && text[at] == ' ' {
			at++
		}
		var cell []byte
		quoted := s.quotes && at < len(text) && text[at] == '"'
		if quoted {
			var length int
			cell, length = s.unquote(text[at:])
			if length == 0 && !s.ended {
				return 0, errIncomplete
			} else if at += length; length == 0 {
				cause = errOpenQuote
			}
		}
		from := at
		for at < len(text) && text[at] != s.separator && text[at] != '\n' && text[at] != '\r' {
			at++
		}
		if !quoted {
			cell = text[from:at]
		} else if at > from {
			cause = cmp.Or(cause, errAfterQuote)
		}
		if len(s.cells) < maxCells {
			s.cells = append(s.cells, cell)
		} else if cause == nil {
			cause = fmt.Errorf("it has more than %d cells", maxCells)
		}
		switch {
		case at+1 >= len(text) && !s.ended:
			return 0, errIncomplete
		case at == len(text):
			return at, cause
		case text[at] == '\r' && at+1 < len(text) && text[at+1] == '\n':
			return at + 2, cause
		case text[at] == '\r' || text[at] == '\n':
			return at + 1, cause
		}
	}
}

// unquote returns the cell that text begins with and its length there, which is 0 if its quote is not closed.
func (s *splitter) unquote(text []byte) (cell []byte, length int) {
	start := len(s.unquoted)
	for at := 1; ; at++ {
		plain := bytes.IndexByte(text[at:], '"')
		if plain < 0 {
			return nil, 0
		}
		s.unquoted = append(s.unquoted, text[at:at+plain]...)
		at = at + plain + 1
		if at == len(text) || text[at] != '"' {
			return s.unquoted[start:], at
		}
		s.unquoted = append(s.unquoted, '"')
	}
}
