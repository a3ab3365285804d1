package main

import (
	"cmp"
	"context"
	"io"
	"os"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/table"
)

func exportCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write a keyspace as CSV, TSV or JSON Lines",
		Long: `Write a row for each key into FILE, or to standard output. Importing the file gives the same bytes back.
In CSV and TSV, a cell that a spreadsheet would run as a formula begins with '. The keys are read one after
another, while they may change: to save each shard as it was at one instant, use backup.`,
		Args: arguments(0, 1),
	}
	keyspace := newBulkDialer(cmd.Flags(), &g.target)
	formatName := cmd.Flags().String("format", "",
		"format to write: csv, tsv or jsonl (default: from the file's name, or csv)")
	prefix := cmd.Flags().String("prefix", "", "write only the keys that begin with this text")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := standardStream
		if len(args) > 0 {
			path = args[0]
		}
		format, err := table.ChooseFormat(*formatName, path)
		if err != nil {
			return err
		}
		c, err := keyspace.dialBulk(cmd.Context())
		if err != nil {
			return err
		}
		defer c.Close()
		defer clearProgress()

		ex := &exporter{
			client: c,
			format: cmp.Or(format, table.CSV),
			prefix: []byte(*prefix),
			quiet:  path == standardStream && isTerminal(os.Stdout),
		}
		err = writeOutput(path, func(to io.Writer) error { return ex.write(cmd.Context(), to) })
		if err != nil || path == standardStream {
			return err
		}
		return g.output.report(map[string]int64{"rows": ex.rows}, func(p *page) {
			p.line("Wrote %s.", rowsText(ex.rows))
		})
	}
	return cmd
}

// exporter is one run of export.
type exporter struct {
	client *driver.Client
	format table.Format
	prefix []byte
	quiet  bool // the rows go to the terminal, so progress must not

	rows int64 // that the current walk over the keys has read
}

func (ex *exporter) write(ctx context.Context, to io.Writer) error {
	return table.Write(to, ex.format, func(visit func(*record.Record) error) error { return ex.walk(ctx, visit) })
}

func (ex *exporter) walk(ctx context.Context, visit func(*record.Record) error) error {
	ex.rows = 0
	return bulk.Walk(ctx, ex.client, ex.prefix, func(r *record.Record) error {
		ex.rows++
		if ex.rows%rowsPerProgress == 0 && !ex.quiet {
			showProgress("read " + humanize.Comma(ex.rows) + " keys")
		}
		return visit(r)
	})
}
