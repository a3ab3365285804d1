package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/table"
)

const (
	rowsPerProgress = 1 << 14
	// shownBadRows is how many of the rows that are skipped get a warning.
	shownBadRows = 20
)

func importCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE --key COLUMN",
		Short: "Load the rows of a CSV, TSV or JSON Lines file",
		Long: `Load FILE, or standard input if FILE is -. Each row replaces one key: with a hash of all its columns,
or with the column that --value names. A file is checked first, so a bad row changes nothing. A file that
export wrote needs no --key.`,
		Args: arguments(1, 1),
	}
	options := newImportOptions(cmd.Flags())
	keyspace := newBulkDialer(cmd.Flags(), &g.target)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		if err := options.resolve(cmd, path); err != nil {
			return err
		}
		file, size, err := openInput(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		defer clearProgress()

		im := &importer{options: options, file: file, size: size}
		verb := "Loaded"
		if options.checkOnly {
			verb = "Checked"
			err = im.check(cmd.Context())
		} else {
			err = im.load(cmd.Context(), keyspace)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return g.output.report(map[string]int64{"rows": im.rows, "skipped": im.skipped}, func(p *page) {
			p.line("%s %s, and skipped %s.", verb, rowsText(im.rows), humanize.Comma(im.skipped))
		})
	}
	return cmd
}

// importOptions are the flags of import.
type importOptions struct {
	table table.Options // holds the flags that need no conversion

	format    string
	separator string
	ttl       time.Duration
	skipBad   bool
	checkOnly bool
}

func newImportOptions(flags *pflag.FlagSet) *importOptions {
	o := &importOptions{table: table.Options{Note: warn}}
	flags.StringVar(&o.table.Key, "key", "", "column that holds the key")
	flags.StringVar(&o.table.Value, "value", "", "column to store as a string, instead of a hash of all columns")
	flags.StringVar(&o.table.Prefix, "prefix", "", "text to put before each key")
	flags.DurationVar(&o.ttl, "ttl", 0, "let the keys expire after this long (default: never)")
	flags.StringVar(&o.format, "format", "", "format of the file: csv, tsv or jsonl (default: from the file)")
	flags.StringVar(&o.separator, "separator", "",
		"separator between cells: one character, or tab (default: whichever of , ; | and tab the header has)")
	flags.StringVar(&o.table.Encoding, "encoding", "",
		"encoding of the file, such as windows-1252 (default: UTF-8, or UTF-16 or UTF-32 if the file shows that)")
	flags.StringSliceVar(&o.table.Columns, "columns", nil, "names of the columns, for a file without a header")
	flags.BoolVar(&o.table.NoQuotes, "no-quotes", false, "take quotes as plain text")
	flags.BoolVar(&o.skipBad, "skip-bad-rows", false, "warn of bad rows, and load the others")
	flags.BoolVar(&o.checkOnly, "check", false, "only check the file, which needs no cluster")
	return o
}

// resolve checks the flags, and completes the options for reading the file at a path.
func (o *importOptions) resolve(cmd *cobra.Command, path string) (err error) {
	o.table.Format, err = table.ChooseFormat(o.format, path)
	if err != nil {
		return err
	}
	o.table.Separator, err = parseSeparator(o.separator)
	if err != nil {
		return err
	}
	if cmd.Flags().Changed("ttl") && o.ttl < time.Millisecond {
		return usageError(cmd, errors.New("--ttl must be 1ms or more"))
	}
	return nil
}

func parseSeparator(text string) (byte, error) {
	switch {
	case text == "":
		return 0, nil
	case text == "tab" || text == `\t`:
		return '\t', nil
	case len(text) > 1 || text == `"` || text == "\n" || text == "\r" || text[0] > '~':
		return 0, fmt.Errorf("--separator %q: give tab, or one ASCII character other than a quote or a line end", text)
	}
	return text[0], nil
}

// importer is one run of import.
type importer struct {
	options *importOptions
	file    *os.File
	size    int64 // or unknownSize

	rows    int64 // that the current pass over the file has read
	skipped int64
}

// check reads the whole file, and writes nothing.
func (im *importer) check(ctx context.Context) error {
	return im.read("checked", func(*record.Record, int64) error { return ctx.Err() })
}

func (im *importer) load(ctx context.Context, keyspace *dialer) error {
	c, err := keyspace.dialBulk(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	if im.size != unknownSize && !im.options.skipBad {
		if err := im.check(ctx); err != nil {
			return fmt.Errorf("%w. Nothing has been loaded", err)
		}
		if err := im.rewind(); err != nil {
			return err
		}
	}
	source := func(put func(*record.Record, int64) error) error { return im.read("loaded", put) }
	written, err := bulk.Load(ctx, c, bulk.Options{TTL: im.options.ttl}, source)
	if err != nil {
		return fmt.Errorf("%w. It has loaded %s, and running it again does no harm", err, rowsText(written))
	}
	return nil
}

// rewind prepares a second pass over the file, which does not repeat the notes of the first.
func (im *importer) rewind() error {
	im.rows = 0
	im.options.table.Note = func(string) {}
	_, err := im.file.Seek(0, io.SeekStart)
	return err
}

// read makes one pass over the file, and calls put for each row. The verb is for the line of progress.
func (im *importer) read(verb string, put func(*record.Record, int64) error) error {
	rows, err := table.NewReader(im.file, im.options.table)
	if err != nil {
		return err
	}
	for {
		row, line, err := rows.Next()
		if _, badRow := errors.AsType[*table.RowError](err); badRow && im.options.skipBad {
			im.skip(err)
			continue
		}
		if err == nil {
			err = put(row, line)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		im.rows++
		if im.rows%rowsPerProgress == 0 {
			showProgress(im.describeProgress(verb))
		}
	}
}

func (im *importer) skip(badRow error) {
	im.skipped++
	if im.skipped <= shownBadRows {
		warn(badRow.Error())
	}
}

func (im *importer) describeProgress(verb string) string {
	text := verb + " " + rowsText(im.rows)
	offset, err := im.file.Seek(0, io.SeekCurrent)
	if err == nil && im.size > 0 {
		text += fmt.Sprintf(" (%d%%)", 100*offset/im.size)
	}
	return text
}

func rowsText(count int64) string { return english.Plural(int(count), "row", "") }
