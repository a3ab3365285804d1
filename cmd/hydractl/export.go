package main

import (
	"cmp"
	"io"
	"os"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/bulk"
	"github.com/hydradb/hydradb/internal/ops/table"
)

func exportCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "export [FILE]", Args: arguments(0, 1), Short: "Write a keyspace as CSV, TSV or JSON Lines",
		Long: "Write a row for each key into FILE, or to standard output. import gives the same bytes back. In CSV and TSV a cell\n" +
			"that a spreadsheet would run begins with '. Rows are read one after another: for one instant, use backup.",
	}
	dial := g.bulkFlags(cmd)
	formatName := cmd.Flags().String("format", "", "csv, tsv or jsonl (default: from the file's name, or csv)")
	prefix := cmd.Flags().String("prefix", "", "write only the keys that begin with this")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := append(args, standardStream)[0]
		format, err := table.ChooseFormat(*formatName, path)
		if err != nil {
			return err
		}
		c, err := dial(cmd.Context())
		if err != nil {
			return err
		}
		defer c.Close()
		defer progress{}.clear()
		var rows int64
		quiet := path == standardStream && isTerminal(os.Stdout)
		walk := func(visit func(*record.Record) error) error {
			rows = 0
			return bulk.Walk(cmd.Context(), c, []byte(*prefix), func(r *record.Record) error {
				rows++
				if rows%rowsPerProgress == 0 && !quiet {
					progress{}.Progress("read " + humanize.Comma(rows) + " keys")
				}
				return visit(r)
			})
		}
		err = writeOutput(path, func(to io.Writer) error { return table.Write(to, cmp.Or(format, table.CSV), walk) })
		if err != nil || path == standardStream {
			return err
		}
		return g.report(map[string]int64{"rows": rows}, func(p *page) { p.line("Wrote %s.", rowsText(rows)) })
	}
	return cmd
}
