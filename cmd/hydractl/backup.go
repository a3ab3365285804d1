package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/backup"
)

func showKeys(keyspace string, done, total int64) {
	progress{}.Progress(fmt.Sprintf("%s: %s of %s keys", keyspace, humanize.Comma(done), humanize.Comma(total)))
}

func printContents(p *page, keyspaces []backup.Keyspace) {
	p.row("KEYSPACE", "KEYS", "MEMORY")
	for _, k := range keyspaces {
		p.row(oneLine(k.Name), humanize.Comma(k.Items), bytesText(k.UsedBytes))
	}
}

func backupCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "backup FILE", Args: arguments(1, 1), Short: "Back keyspaces up while they serve",
		Long: "Write the stores, or the named keyspaces, into FILE, or for - to standard output. Each shard is saved as it was\n" +
			"at one instant. An older FILE is replaced only once the new one is whole.",
	}
	job := &backup.Job{Progress: showKeys}
	cmd.Flags().StringSliceVarP(&job.Keyspaces, "keyspace", "k", nil, "to back up (default: all but the caches)")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if args[0] == standardStream && isTerminal(os.Stdout) {
			return errors.New("a backup is not for a terminal: name a file, or redirect the output")
		}
		job.Cluster, err = g.reach()
		if err != nil {
			return err
		}
		defer progress{}.clear()
		var summary *backup.Summary
		if err := writeOutput(args[0], func(to io.Writer) (err error) {
			summary, err = job.Write(cmd.Context(), to)
			return err
		}); err != nil || args[0] == standardStream {
			return err
		}
		return g.report(summary, func(p *page) { printContents(p, summary.Keyspaces) })
	}
	return cmd
}

func restoreCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE", Args: arguments(1, 1), Short: "Restore a backup, into a cluster of any size",
		Long: "Check all of FILE, or for - of standard input, and then restore its keyspaces. One that does not exist is created\n" +
			"with the settings that it had. One that exists keeps its own, and must be empty.",
	}
	job, flags := &backup.Restore{Job: backup.Job{Progress: showKeys}, Warn: progress{}.Warn}, cmd.Flags()
	flags.StringSliceVarP(&job.Keyspaces, "keyspace", "k", nil, "of the backup, to restore (default: all)")
	flags.StringVar(&job.As, "as", "", "restore the one keyspace under this name")
	flags.BoolVar(&job.Overwrite, "overwrite", false, "write into a keyspace that holds keys; those that the backup lacks stay")
	checkOnly := flags.Bool("check", false, "only check the file and list what it holds, which takes no cluster")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		defer progress{}.clear()
		file, size, err := openInput(args[0])
		if err == nil && size < 0 {
			file, err = spool(file)
		}
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		verified, err := backup.Verify(cmd.Context(), file, func(bytes int64) { progress{}.Progress("checked " + bytesText(bytes)) })
		if err != nil {
			return fmt.Errorf("%s: %w. Nothing has been changed", args[0], err)
		}
		if *checkOnly {
			return g.report(verified.Summary, func(p *page) {
				printContents(p, verified.Keyspaces)
				p.line("\nThe backup is whole. It was begun at %s.", verified.Began.Format(time.RFC3339))
			})
		}
		job.Cluster, err = g.reach()
		if err != nil {
			return err
		}
		restored, err := job.Run(cmd.Context(), verified)
		if err != nil {
			return err
		}
		return g.report(restored, func(p *page) { printContents(p, restored) })
	}
	return cmd
}
