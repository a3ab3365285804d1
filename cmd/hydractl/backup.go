package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/backup"
)

func backupCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Back keyspaces up while they serve",
		Long: `Write all stores, or the named keyspaces, into FILE, or to standard output if FILE is -. Each shard
is saved as it was at one instant. An existing FILE is replaced only once the new backup is whole.`,
		Args: arguments(1, 1),
	}
	job := &backup.Job{Progress: showKeysDone}
	cmd.Flags().StringSliceVarP(&job.Keyspaces, "keyspace", "k", nil,
		"keyspaces to back up (default: all but the caches)")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		path := args[0]
		if path == standardStream && isTerminal(os.Stdout) {
			return errors.New("a backup is not for a terminal: name a file, or redirect the output")
		}
		job.Cluster, err = g.target.reach()
		if err != nil {
			return err
		}
		defer clearProgress()
		var summary *backup.Summary
		err = writeOutput(path, func(to io.Writer) (err error) {
			summary, err = job.Write(cmd.Context(), to)
			return err
		})
		if err != nil || path == standardStream {
			return err
		}
		return g.output.report(summary, func(p *page) { printContents(p, summary.Keyspaces) })
	}
	return cmd
}

func restoreCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Restore a backup, into a cluster of any size",
		Long: `Check all of FILE, or of standard input if FILE is -, and then restore its keyspaces. A keyspace
that does not exist is created with the settings that it had. One that exists keeps its own, and must be empty.`,
		Args: arguments(1, 1),
	}
	restore := &backup.Restore{Job: backup.Job{Progress: showKeysDone}, Warn: warn}
	flags := cmd.Flags()
	flags.StringSliceVarP(&restore.Keyspaces, "keyspace", "k", nil, "keyspaces of the backup to restore (default: all)")
	flags.StringVar(&restore.As, "as", "", "restore a single keyspace under this name")
	flags.BoolVar(&restore.Overwrite, "overwrite", false,
		"write into a keyspace that holds keys; keys that the backup lacks stay")
	checkOnly := flags.Bool("check", false, "only check the file and list what it holds, which needs no cluster")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		defer clearProgress()
		file, err := openSeekableInput(args[0])
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		verified, err := verifyBackup(cmd.Context(), file)
		if err != nil {
			return fmt.Errorf("%s: %w. Nothing has been changed", args[0], err)
		}
		if *checkOnly {
			return g.output.report(verified.Summary, func(p *page) {
				printContents(p, verified.Keyspaces)
				p.line("\nThe backup is whole. It was begun at %s.", verified.Began.Format(time.RFC3339))
			})
		}
		restore.Cluster, err = g.target.reach()
		if err != nil {
			return err
		}
		restored, err := restore.Run(cmd.Context(), verified)
		if err != nil {
			return err
		}
		return g.output.report(restored, func(p *page) { printContents(p, restored) })
	}
	return cmd
}

func verifyBackup(ctx context.Context, file *os.File) (*backup.Verified, error) {
	return backup.Verify(ctx, file, func(bytes int64) { showProgress("checked " + bytesText(bytes)) })
}

func showKeysDone(keyspace string, done, total int64) {
	showProgress(fmt.Sprintf("%s: %s of %s keys", keyspace, humanize.Comma(done), humanize.Comma(total)))
}

func printContents(p *page, keyspaces []backup.Keyspace) {
	p.row("KEYSPACE", "KEYS", "MEMORY")
	for _, keyspace := range keyspaces {
		p.row(oneLine(keyspace.Name), humanize.Comma(keyspace.Items), bytesText(keyspace.UsedBytes))
	}
}
