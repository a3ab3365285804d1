package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	// headerRows is how far down the header may be, under titles and notes.
	headerRows = 100
	// shownColumns is how many names of a row an error shows.
	shownColumns = 20
)

// headerDetector finds the header and the separator of a file together: the header is the first row which, when it is
// cut at some separator, has a cell that names the key column.
type headerDetector struct {
	options *Options
	rows    *splitter // with the start of the file in its buffer
	speller *speller
}

// candidate is a row that may be the header, as it is cut at one separator.
type candidate struct {
	names     []string
	separator byte
	line      int64
}

// named counts the cells that are not empty.
func (c *candidate) named() (count int) {
	for _, name := range c.names {
		if name != "" {
			count++
		}
	}
	return count
}

// readHeader sets the splitter's separator, and leaves it before the first row of data.
func (d *headerDetector) readHeader() (*header, error) {
	candidates, unreadable := d.candidates()
	if d.options.Columns != nil {
		d.rows.separator = d.separatorForColumns(candidates)
		return newHeader(d.options.Columns, d.options, d.speller)
	}
	found := d.choose(candidates)
	if found == nil {
		return nil, d.explainMissingHeader(candidates, unreadable)
	}
	if candidates[0].line < found.line {
		d.options.Note(fmt.Sprintf("the header is on line %d, and what stands above it is left out", found.line))
	}
	d.rows.separator = found.separator
	if err := d.rows.skipTo(found.line); err != nil {
		return nil, err
	}
	d.rows.spaced = isSpaced(d.rows.cells)
	if d.rows.spaced {
		d.options.Note("the header has a space after each separator, so one such space is left out of each cell")
	}
	h, err := newHeader(found.names, d.options, d.speller)
	if err != nil {
		return nil, d.rows.rowError(err)
	}
	return h, nil
}

// separators returns those to try, the likeliest first.
func (d *headerDetector) separators() []byte {
	switch {
	case d.options.Separator != 0:
		return []byte{d.options.Separator}
	case d.options.Format == TSV:
		return []byte("\t,;|")
	}
	return []byte(",;\t|")
}

// candidates lists the first rows under each separator, without consuming them. They are sorted by line, and within a
// line the one with the most cells comes first. It also returns the first error that another separator cannot explain.
func (d *headerDetector) candidates() (all []candidate, unreadable error) {
	for _, separator := range d.separators() {
		trial := d.rows.lookAhead(separator)
		for range headerRows {
			err := trial.next()
			if errors.Is(err, io.EOF) {
				break
			}
			if err == nil {
				all = append(all, candidate{names: columnNames(trial.cells), separator: separator, line: trial.line})
			} else if !errors.Is(err, errAfterQuote) && !errors.Is(err, errOpenQuote) {
				unreadable = cmp.Or(unreadable, err)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(len(b.names), len(a.names)))
	})
	return all, unreadable
}

// separatorForColumns returns the first separator that gives some row as many cells as the user has named columns.
func (d *headerDetector) separatorForColumns(candidates []candidate) byte {
	for _, c := range candidates {
		if len(c.names) == len(d.options.Columns) {
			return c.separator
		}
	}
	return d.separators()[0]
}

// choose returns the first candidate that names the key column, or nil. A title may consist of that name alone, so a
// later row that has other names too is preferred to it.
func (d *headerDetector) choose(candidates []candidate) (found *candidate) {
	for i := range candidates {
		c := &candidates[i]
		if findKeyColumn(c.names, d.options.Key) < 0 {
			continue
		}
		if found == nil || (found.named() == 1 && c.named() > 1) {
			found = c
		}
	}
	return found
}

// isSpaced reports whether a space follows every separator of a row.
func isSpaced(cells [][]byte) bool {
	lacksSpace := func(cell []byte) bool { return !bytes.HasPrefix(cell, []byte(" ")) }
	return len(cells) > 1 && !slices.ContainsFunc(cells[1:], lacksSpace)
}

// explainMissingHeader shows the row that is most like a header, unless an earlier row could not be read at all.
func (d *headerDetector) explainMissingHeader(candidates []candidate, unreadable error) error {
	if len(candidates) == 0 {
		empty := errors.New("the file has no header: it is empty, or a quote in its first line is never closed")
		return cmp.Or(unreadable, empty)
	}
	widest := slices.MaxFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.named(), b.named()) })
	if badRow, ok := errors.AsType[*RowError](unreadable); ok && badRow.Line < widest.line {
		return unreadable
	}
	shown := fmt.Sprintf("line %d has %.40q", widest.line, widest.names[:min(len(widest.names), shownColumns)])
	if d.options.Key == "" {
		return fmt.Errorf("name the key column with --key: %s", shown)
	}
	return fmt.Errorf("no header names the column %q: %s. Choose one of those for --key, "+
		"or name the columns of a file without a header with --columns", d.options.Key, shown)
}
