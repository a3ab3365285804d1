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

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

const (
	columnGap = 2
	// eraseLine moves a terminal's cursor to the start of its line, and clears the line.
	eraseLine = "\r\x1b[K"
)

// output prints a command's result on standard output.
type output struct {
	json bool
}

// report prints a value as JSON if that was asked for, and else calls text.
func (o *output) report(value any, text func(*page)) error {
	if o.json {
		return printJSON(value)
	}
	clearProgress()
	p := &page{out: tabwriter.NewWriter(os.Stdout, 0, 0, columnGap, ' ', 0)}
	text(p)
	return p.out.Flush()
}

func printJSON(value any) error {
	clearProgress()
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// page is text in which consecutive rows line up. A failure to write shows when it is flushed.
type page struct {
	out *tabwriter.Writer
}

func (p *page) line(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format+"\n", args...) }

func (p *page) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	p.line("%s", strings.Join(texts, "\t"))
}

// oneLine quotes a text that would break a table, or act as escape sequences.
func oneLine(text string) string {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

// orDash returns the cell for a value that may be missing.
func orDash[T comparable](value T) any {
	var zero T
	if value == zero {
		return "-"
	}
	return value
}

func bytesText(count int64) string { return humanize.IBytes(uint64(count)) }

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// showProgress overwrites one line on standard error, if that is a terminal.
func showProgress(what string) {
	if isTerminal(os.Stderr) {
		fmt.Fprint(os.Stderr, eraseLine, what)
	}
}

func clearProgress() { showProgress("") }

func warn(what string) {
	clearProgress()
	fmt.Fprintln(os.Stderr, "warning:", what)
}

// stderrObserver shows how the start of a local cluster goes.
type stderrObserver struct{}

func (stderrObserver) Progress(what string) { showProgress(what) }
func (stderrObserver) Warn(what string)     { warn(what) }
