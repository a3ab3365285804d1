package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// report prints a value as JSON if that was asked for, and else calls text.
func (g *globals) report(value any, text func(*page)) error {
	progress{}.clear()
	if g.json {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	p := &page{tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)}
	text(p)
	return p.out.Flush()
}

// page is text in which consecutive rows line up. A failure to write shows when it is flushed.
type page struct{ out *tabwriter.Writer }

func (p *page) line(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format+"\n", args...) }

func (p *page) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	p.line("%s", strings.Join(texts, "\t"))
}

// oneLine keeps a name from breaking a table, or acting as escape sequences.
func oneLine(text string) string {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// progress is one line on standard error that overwrites itself, if that is a terminal.
type progress struct{}

func (progress) Progress(what string) {
	if isTerminal(os.Stderr) {
		fmt.Fprint(os.Stderr, "\r\x1b[K", what)
	}
}

func (p progress) Warn(what string) {
	p.clear()
	fmt.Fprintln(os.Stderr, "warning:", what)
}

func (p progress) clear() { p.Progress("") }
