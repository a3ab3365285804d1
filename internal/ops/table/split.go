package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

const (
	readSize = 256 << 10
	// maxRow has room for the largest hash with every byte escaped.
	maxRow   = 128 << 20
	maxCells = 1 << 16

	// wholeLines is the separator with which each line is one cell.
	wholeLines = '\n'
	// dosEndOfFile is the character with which DOS ends a file.
	dosEndOfFile = "\x1a"

	// An error shows this many bytes before and after the start of what is not UTF-8.
	shownBefore = 12
	shownAfter  = 6
)

// RowError is what is wrong with one row. The rows after it can still be read.
type RowError struct {
	Line  int64
	Cause error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Cause) }
func (e *RowError) Unwrap() error { return e.Cause }

var (
	// errIncomplete means that more of the file must be read to find the end of a row.
	errIncomplete = errors.New("the row goes on")

	errOpenQuote = errors.New("a quote is never closed: close it, " +
		"or give --no-quotes if quotes are plain text in this file")
	errAfterQuote = errors.New(`text follows a closing quote: write a quote inside quotes as "", ` +
		"or give --no-quotes if they are plain text in this file")
	errTooManyCells = fmt.Errorf("it has more than %d cells", maxCells)
)

// splitter cuts text into rows and cells. encoding/csv will not do: it changes the line ends inside cells, does not
// take a lone carriage return for a line end, and has no bound on a row.
//
// A row is always cut from one piece of the buffer. If it runs past the buffer's end, more is read and the row is cut
// again from its start, so no state is kept in mid-row.
type splitter struct {
	text      io.Reader
	replaces  bool // U+FFFD in the text stands for bytes that the file's encoding does not have
	separator byte
	quotes    bool // a cell may be in quotes
	spaced    bool // a space after the separator is part of the separator

	buffer      []byte
	rest        []byte // the part of buffer that has yet to be cut
	ended       bool   // the file has nothing beyond rest
	linesPassed int64  // before rest

	// The current row:
	line     int64    // on which it begins
	cells    [][]byte // they point into buffer or unquoted
	unquoted []byte   // the content of its quoted cells
}

// lookAhead returns a splitter that tries a separator on the text in the buffer, and leaves this one as it is.
func (s *splitter) lookAhead(separator byte) *splitter {
	return &splitter{rest: s.rest, ended: true, replaces: s.replaces, separator: separator, quotes: s.quotes}
}

// fill reads more of the file behind the rest, in a larger buffer if the rest takes more than half of this one.
func (s *splitter) fill() error {
	if len(s.rest) >= maxRow {
		return fmt.Errorf("line %d: the row is longer than %d MiB: is a quote left open?", s.linesPassed+1, maxRow>>20)
	}
	size := min(max(readSize, 2*len(s.rest)), maxRow)
	if size > len(s.buffer) {
		s.buffer = make([]byte, size)
	}
	kept := copy(s.buffer, s.rest)
	count, err := io.ReadFull(s.text, s.buffer[kept:])
	s.rest = s.buffer[:kept+count]
	if err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF) {
		s.ended = true
		return nil
	}
	return err
}

// next reads the next row that is not blank into cells, which are valid until the next call.
func (s *splitter) next() error {
	for {
		if len(s.rest) == 0 && s.ended {
			return io.EOF
		}
		s.rest = bytes.TrimPrefix(s.rest, []byte(byteOrderMark)) // files that were joined have several
		size, malformed := s.split(s.rest)
		if errors.Is(malformed, errIncomplete) {
			invariant.Check(!s.ended, "a row is incomplete only while there is more to read")
			if err := s.fill(); err != nil {
				return err
			}
			continue
		}
		row := s.consume(size)
		if cause := cmp.Or(s.checkEncoding(row), malformed); cause != nil {
			return s.rowError(cause)
		}
		if slices.ContainsFunc(s.cells, isFilled) {
			return nil
		}
	}
}

// skipTo reads up to the row that begins on a line, whatever is wrong with the rows before it.
func (s *splitter) skipTo(line int64) error {
	for s.line < line {
		err := s.next()
		_, onlyThatRow := errors.AsType[*RowError](err)
		if err != nil && !onlyThatRow {
			return err
		}
	}
	return nil
}

// consume takes a row off the rest, and counts its lines.
func (s *splitter) consume(size int) (row []byte) {
	invariant.Check(size > 0 || len(s.rest) == 0, "every row, even a malformed one, moves the splitter on")
	row = s.rest[:size]
	s.rest = s.rest[size:]
	s.line = s.linesPassed + 1
	s.linesPassed += countLineEnds(row)
	return row
}

// countLineEnds counts "\n", "\r" and "\r\n" as one each.
func countLineEnds(text []byte) int64 {
	single := bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r"))
	return int64(single - bytes.Count(text, []byte("\r\n")))
}

func (s *splitter) rowError(cause error) error { return &RowError{Line: s.line, Cause: cause} }

// isFilled reports whether a cell holds more than white space.
func isFilled(cell []byte) bool {
	return len(bytes.TrimSpace(cell)) > 0 && string(cell) != dosEndOfFile
}

func (s *splitter) checkEncoding(row []byte) error {
	switch {
	case s.replaces && bytes.ContainsRune(row, utf8.RuneError):
		return errors.New("it has bytes that this --encoding does not have: name another")
	case !utf8.Valid(row):
		at := bytes.IndexRune(row, utf8.RuneError)
		shown := row[max(at-shownBefore, 0):min(at+shownAfter, len(row))]
		return fmt.Errorf("%q is not UTF-8: name the file's code page, as in --encoding windows-1252, "+
			"or save it as UTF-8", shown)
	}
	return nil
}

// split cuts the first row of text into cells. It returns the row's size, with its line end, even if it is malformed.
func (s *splitter) split(text []byte) (size int, malformed error) {
	s.cells = s.cells[:0]
	s.unquoted = s.unquoted[:0]
	at := 0
	for {
		cell, length, err := s.cutCell(text[at:])
		if err != nil {
			if errors.Is(err, errIncomplete) {
				return 0, err
			}
			if malformed == nil || errors.Is(err, errOpenQuote) {
				malformed = err
			}
		}
		if len(s.cells) < maxCells {
			s.cells = append(s.cells, cell)
		} else if malformed == nil {
			malformed = errTooManyCells
		}
		at += length

		switch {
		case at+1 >= len(text) && !s.ended: // it takes two bytes to tell "\r" from "\r\n"
			return 0, errIncomplete
		case at == len(text):
			return at, malformed
		case text[at] == '\r' && at+1 < len(text) && text[at+1] == '\n':
			return at + 2, malformed
		case text[at] == '\r' || text[at] == '\n':
			return at + 1, malformed
		}
		at++ // the separator
		if s.spaced && at < len(text) && text[at] == ' ' {
			at++
		}
	}
}

// cutCell returns the cell that text begins with, and how far it is to the next separator or line end.
func (s *splitter) cutCell(text []byte) (cell []byte, length int, err error) {
	if !s.quotes || len(text) == 0 || text[0] != '"' {
		length = s.plainLength(text)
		return text[:length], length, nil
	}
	cell, length = s.unquote(text)
	switch {
	case length == 0 && !s.ended:
		return nil, 0, errIncomplete
	case length == 0:
		// The row ends with this line, so that the following rows can still be read.
		return nil, s.plainLength(text), errOpenQuote
	}
	if trailing := s.plainLength(text[length:]); trailing > 0 {
		return cell, length + trailing, errAfterQuote
	}
	return cell, length, nil
}

// plainLength returns how many bytes of text come before a separator or a line end.
func (s *splitter) plainLength(text []byte) int {
	for i, b := range text {
		if b == s.separator || b == '\n' || b == '\r' {
			return i
		}
	}
	return len(text)
}

// unquote returns the content of the quoted cell that text begins with, and the cell's length in text. That length is 0
// if the quote is not closed.
func (s *splitter) unquote(text []byte) (cell []byte, length int) {
	start := len(s.unquoted)
	at := 1
	for {
		plain := bytes.IndexByte(text[at:], '"')
		if plain < 0 {
			return nil, 0
		}
		s.unquoted = append(s.unquoted, text[at:at+plain]...)
		at += plain + 1
		if at == len(text) || text[at] != '"' {
			return s.unquoted[start:], at
		}
		// Two quotes stand for one.
		s.unquoted = append(s.unquoted, '"')
		at++
	}
}
