package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// headerRows is how far down the header may be, under titles and notes.
const headerRows = 100

// header holds the names of the columns.
type header struct {
	typed      []string // as in the file, but for spaces around them
	fields     [][]byte // what they are called in a hash
	least      int      // cells in a row: the unnamed columns at the end need none
	key, value int      // the latter is -1 for a hash
	exported   bool
}

func trimmed(cells [][]byte) (names []string) {
	for _, cell := range cells {
		names = append(names, strings.Trim(strings.TrimSpace(string(cell)), "\u200b"+byteOrderMark))
	}
	return names
}

// column prefers the name as it is spelt to the same in another case.
func column(names []string, wanted string) int {
	if i := slices.Index(names, wanted); i >= 0 {
		return i
	}
	return slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(wanted)) })
}

func (o *Options) keyColumn(names []string) int {
	if i := column(names, cmp.Or(o.Key, keyColumn)); i >= 0 || o.Key != "key" {
		return i
	}
	return column(names, keyColumn)
}

// repeats reports whether a row is the header again, as in files that were joined.
func (h *header) repeats(cells [][]byte) bool {
	return len(cells) == len(h.typed) && len(cells) > 1 && string(bytes.TrimSpace(cells[h.key])) == h.typed[h.key] && slices.Equal(trimmed(cells), h.typed)
}

// candidate is a row that may be the header, with some separator.
type candidate struct {
	names     []string
	separator byte
	line      int64
}

func (r *Reader) separators() []byte {
	switch {
	case r.Separator != 0:
		return []byte{r.Separator}
	case r.Format == TSV:
		return []byte("\t,;|")
	}
	return []byte(",;\t|")
}

// candidates lists the first rows under each separator, without taking them.
func (r *Reader) candidates() (all []candidate, err error) {
	for _, separator := range r.separators() {
		trial := splitter{rest: r.rest, ended: true, replaces: r.replaces, separator: separator, quotes: r.quotes}
		for range headerRows {
			if rowErr := trial.next(); errors.Is(rowErr, io.EOF) {
				break
			} else if rowErr == nil {
				all = append(all, candidate{names: trimmed(trial.cells), separator: separator, line: trial.line})
			} else if err == nil && !errors.Is(rowErr, errAfterQuote) && !errors.Is(rowErr, errOpenQuote) {
				err = rowErr
			}
		}
	}
	slices.SortStableFunc(all, func(a, b candidate) int { return cmp.Or(cmp.Compare(a.line, b.line), len(b.names)-len(a.names)) })
	return all, err
}

func (r *Reader) readHeader() error {
	rows, unreadable := r.candidates()
	if r.Columns != nil {
		fits := slices.IndexFunc(rows, func(c candidate) bool { return len(c.names) == len(r.Columns) })
		r.separator = r.separators()[0]
		if fits >= 0 {
			r.separator = rows[fits].separator
		}
		return r.useHeader(r.Columns)
	}
	// A title can be the key column's name alone, so a row with more goes first.
	var found *candidate
	for i, c := range rows {
		if r.keyColumn(c.names) >= 0 && (found == nil || (countNamed(found.names) == 1 && countNamed(c.names) > 1)) {
			found = &rows[i]
		}
	}
	if found == nil {
		return r.explainMissingHeader(rows, unreadable)
	}
	if rows[0].line < found.line {
		r.Note(fmt.Sprintf("the header is on line %d, and what stands above it is left out", found.line))
	}
	for r.separator = found.separator; r.line < found.line; {
		if err := r.next(); err != nil && !errors.As(err, new(*RowError)) {
			return err
		}
	}
	r.spaced = len(r.cells) > 1 && !slices.ContainsFunc(r.cells[1:], func(name []byte) bool { return !bytes.HasPrefix(name, []byte(" ")) })
	if r.spaced {
		r.Note("the header has a space after each separator, so one such space is left out of each cell")
	}
	if err := r.useHeader(found.names); err != nil {
		return r.fault(err)
	}
	return nil
}

func countNamed(names []string) int {
	return len(slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == "" }))
}

func (r *Reader) explainMissingHeader(rows []candidate, unreadable error) error {
	bad, isRow := errors.AsType[*RowError](unreadable)
	if len(rows) == 0 {
		return cmp.Or(unreadable, errors.New("the file has no header: it is empty, or a quote in its first line is never closed"))
	}
	widest := slices.MaxFunc(rows, func(a, b candidate) int { return countNamed(a.names) - countNamed(b.names) })
	if isRow && bad.Line < widest.line {
		return unreadable
	}
	shown := fmt.Sprintf("line %d has %.40q", widest.line, widest.names[:min(len(widest.names), 20)])
	if r.Key == "" {
		return fmt.Errorf("name the key column with --key: %s", shown)
	}
	return fmt.Errorf("no header names the column %q: %s. Choose one of those for --key, or name the columns of a file without a header with --columns",
		r.Key, shown)
}

func (r *Reader) useHeader(names []string) error {
	h := &header{typed: names, key: r.keyColumn(names), value: -1, exported: slices.Contains(names, keyColumn)}
	if h.key < 0 {
		return fmt.Errorf("--key must name one of --columns %q", names)
	}
	if r.Value != "" {
		h.value = column(names, r.Value)
		if h.value < 0 {
			return fmt.Errorf("the header has no column %q for --value, only %.40q", r.Value, names)
		}
	}
	respell := r.respelling(names[h.key], h.exported)
	first := map[string]int{}
	for i, name := range names {
		if name == "" {
			name = fmt.Sprint("column", i+1)
		} else {
			h.least = i + 1
		}
		name = respell(name)
		if earlier, twice := first[name]; twice && (h.value < 0 || earlier == h.key || earlier == h.value) {
			return fmt.Errorf("columns %d and %d are both called %.40q: rename one", earlier+1, i+1, name)
		}
		first[name], h.fields = i, append(h.fields, []byte(name))
	}
	r.header = h
	return nil
}
