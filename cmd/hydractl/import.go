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

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/table"
)

const (
	rowsPerProgress = 1 << 14
	namedBadRows    = 20
)

// bulkFlags returns a function that dials as the flags say.
func (g *globals) bulkFlags(cmd *cobra.Command) func(context.Context) (*driver.Client, error) {
	settings := driver.Defaults()
	settings.Timeout = time.Minute
	connectionFlags(cmd.Flags(), &settings, cluster.DefaultKeyspace)
	return func(ctx context.Context) (*driver.Client, error) {
		c, err := g.reach()
		if err != nil {
			return nil, err
		}
		settings.Caller = c.Caller
		return bulk.Dial(ctx, c.Addrs, settings)
	}
}

// importer is one run of import.
type importer struct {
	table.Options
	ttl                time.Duration
	skipBad, checkOnly bool
	file               *os.File
	size               int64

	rows, skipped int64
}

func importCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "import FILE --key COLUMN", Args: arguments(1, 1), Short: "Load the rows of a CSV, TSV or JSON Lines file",
		Long: "Load FILE, or for - standard input. Each row replaces one key: with a hash of all its columns, or with the one\n" +
			"that --value names. A file is checked first, so a bad row changes nothing. What export wrote needs no --key.",
	}
	im, flags, dial := &importer{}, cmd.Flags(), g.bulkFlags(cmd)
	flags.StringVar(&im.Key, "key", "", "the column that holds the key")
	flags.StringVar(&im.Value, "value", "", "the column to store as a string, in place of a hash")
	flags.StringVar(&im.Prefix, "prefix", "", "to put before each key")
	flags.DurationVar(&im.ttl, "ttl", 0, "how long the keys live (default: for ever)")
	format := flags.String("format", "", "csv, tsv or jsonl (default: from the file)")
	separator := flags.String("separator", "", "one character, or tab (default: whichever of , ; | and tab the header has)")
	flags.StringVar(&im.Encoding, "encoding", "", "a code page, such as windows-1252 (default: UTF-8, or UTF-16 or UTF-32 if the file is)")
	flags.StringSliceVar(&im.Columns, "columns", nil, "their names, for a file without a header")
	flags.BoolVar(&im.NoQuotes, "no-quotes", false, "take quotes as plain text")
	flags.BoolVar(&im.skipBad, "skip-bad-rows", false, "name the bad rows, and load the others")
	flags.BoolVar(&im.checkOnly, "check", false, "only check the file, which takes no cluster")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		im.Format, err = table.ChooseFormat(*format, args[0])
		if err != nil {
			return err
		}
		im.Separator, err = parseSeparator(*separator)
		if err != nil {
			return err
		}
		if flags.Changed("ttl") && im.ttl < time.Millisecond {
			return usageError(cmd, errors.New("--ttl must be 1ms or more"))
		}
		im.file, im.size, err = openInput(args[0])
		if err != nil {
			return err
		}
		defer func() { _ = im.file.Close() }()
		defer progress{}.clear()
		if err := im.run(cmd.Context(), dial); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return g.report(map[string]int64{"rows": im.rows, "skipped": im.skipped}, func(p *page) {
			p.line("%s %s, and skipped %s.", map[bool]string{true: "Checked", false: "Loaded"}[im.checkOnly], rowsText(im.rows), humanize.Comma(im.skipped))
		})
	}
	return cmd
}

func rowsText(count int64) string { return english.Plural(int(count), "row", "") }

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

func (im *importer) run(ctx context.Context, dial func(context.Context) (*driver.Client, error)) error {
	im.Note = progress{}.Warn
	check := func() error { return im.read("checked", func(*record.Record, int64) error { return ctx.Err() }) }
	if im.checkOnly {
		return check()
	}
	c, err := dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	if im.size >= 0 && !im.skipBad {
		if err := check(); err != nil {
			return fmt.Errorf("%w. Nothing has been loaded", err)
		}
		if _, err := im.file.Seek(0, io.SeekStart); err != nil {
			return err
		}
		im.Note = func(string) {}
	}
	written, err := bulk.Load(ctx, c, bulk.Options{TTL: im.ttl}, func(put func(*record.Record, int64) error) error {
		return im.read("loaded", put)
	})
	if err != nil {
		return fmt.Errorf("%w. It has loaded %s, and running it again does no harm", err, rowsText(written))
	}
	return nil
}

func (im *importer) read(verb string, put func(*record.Record, int64) error) error {
	rows, err := table.NewReader(im.file, im.Options)
	if err != nil {
		return err
	}
	for im.rows = 0; ; {
		r, line, err := rows.Next()
		if err == nil {
			err = put(r, line)
		} else if _, bad := errors.AsType[*table.RowError](err); bad && im.skipBad {
			im.skipped++
			if im.skipped <= namedBadRows {
				progress{}.Warn(err.Error())
			}
			continue
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		im.rows++
		if im.rows%rowsPerProgress == 0 {
			im.showProgress(verb)
		}
	}
}

func (im *importer) showProgress(verb string) {
	text := verb + " " + rowsText(im.rows)
	if at, err := im.file.Seek(0, io.SeekCurrent); err == nil && im.size > 0 {
		text += fmt.Sprintf(" (%d%%)", 100*at/im.size)
	}
	progress{}.Progress(text)
}
