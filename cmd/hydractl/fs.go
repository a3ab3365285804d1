package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/ops/fscache"
)

// oversizedChunk is a size that a job refuses, and that fits an int.
const oversizedChunk = 1 << 30

// hadoopSize is a size as Hadoop writes it, whose units are binary: 4m is 4 MiB.
var hadoopSize = regexp.MustCompile(`(?i)^(\d+[kmg])$`)

func fsCommand(g *globals) *cobra.Command {
	return group("fs", "Manage the cache of HDFS files",
		fsActionCommand(g, fscache.Warm, "warm", "Load a file or tree into the cache"),
		fsActionCommand(g, fscache.Status, "status", "Show how much of a file or tree is in the cache"),
		fsActionCommand(g, fscache.Evict, "evict", "Take a file or tree out of the cache"),
	)
}

func fsActionCommand(g *globals, action fscache.Action, name, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name + " PATH",
		Short: short,
		Long: short + `. PATH is hdfs://NAMENODE/PATH, the same with hydra://, or a path of
fs.defaultFS. Where no flag says otherwise, the settings fs.hydra.addr, fs.hydra.keyspace and
fs.hydra.chunk.size of Hadoop's configuration apply.`,
		Args: arguments(1, 1),
	}
	options := newFSOptions(cmd.Flags(), &g.target)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		hadoop, err := fscache.LoadHadoop(options.hadoopConf)
		if err != nil {
			return err
		}
		if err := fillInFromHadoop(cmd.Flags(), hadoop, &g.target); err != nil {
			return err
		}
		report, err := options.run(cmd.Context(), hadoop, action, args[0])
		if err != nil {
			return err
		}
		printErr := g.output.report(report, func(p *page) { printFiles(p, action, report) })
		filesErr := warnOfFiles(action, report)
		return cmp.Or(printErr, filesErr)
	}
	return cmd
}

// fsOptions are the flags of the fs commands.
type fsOptions struct {
	keyspace   *dialer
	hadoopConf string
	parallel   int
	chunkSize  size
}

func newFSOptions(flags *pflag.FlagSet, t *target) *fsOptions {
	o := &fsOptions{keyspace: newDialer(flags, t, "cache"), chunkSize: fscache.DefaultChunkSize}
	flags.StringVar(&o.hadoopConf, "hadoop-conf", "",
		"folder of core-site.xml and hdfs-site.xml (default $HADOOP_CONF_DIR, or under $HADOOP_HOME)")
	flags.IntVar(&o.parallel, "parallel", 8, "number of chunks under way at once")
	flags.Var(&o.chunkSize, "chunk-size", "size of the cached chunks, which must be the size that Hadoop's jobs use")
	return o
}

// fillInFromHadoop sets the flags that were not given from Hadoop's configuration, so that the command sees the same
// cache as Hadoop's jobs.
func fillInFromHadoop(flags *pflag.FlagSet, hadoop fscache.Hadoop, t *target) error {
	fillIn := func(flag, setting, value string) error {
		if value == "" || flags.Changed(flag) {
			return nil
		}
		if err := flags.Set(flag, value); err != nil {
			return fmt.Errorf("%s in Hadoop's configuration: %w", setting, err)
		}
		return nil
	}
	if t.dir == "" { // --dir names a cluster too
		if err := fillIn("addr", "fs.hydra.addr", hadoop["fs.hydra.addr"]); err != nil {
			return err
		}
	}
	if err := fillIn("keyspace", "fs.hydra.keyspace", hadoop["fs.hydra.keyspace"]); err != nil {
		return err
	}
	chunkSize := hadoopSize.ReplaceAllString(hadoop["fs.hydra.chunk.size"], "${1}iB")
	return fillIn("chunk-size", "fs.hydra.chunk.size", chunkSize)
}

// run connects to HDFS and to the cache, and acts on all files at a location.
func (o *fsOptions) run(
	ctx context.Context,
	hadoop fscache.Hadoop,
	action fscache.Action,
	location string,
) (*fscache.Report, error) {
	files, root, err := hadoop.Connect(location)
	if err != nil {
		return nil, err
	}
	defer func() { _ = files.Close() }()
	cache, err := o.keyspace.dial(ctx, client.WithPointerCache(0))
	if err != nil {
		return nil, err
	}
	job := &fscache.Job{
		HDFS:      files,
		Cache:     cache,
		Action:    action,
		ChunkSize: int(min(o.chunkSize, oversizedChunk)),
		Parallel:  o.parallel,
		Progress:  func(done, total int64) { showProgress(bytesText(done) + " of " + bytesText(total)) },
	}
	report, err := job.Run(ctx, root)
	clearProgress()
	closeErr := cache.Close()
	return report, errors.Join(err, closeErr)
}

func printFiles(p *page, action fscache.Action, report *fscache.Report) {
	switch action {
	case fscache.Status:
		p.row("CACHED", "SIZE", "PATH")
		for _, file := range report.Files {
			p.row(bytesText(file.Cached), bytesText(file.Size), oneLine(file.Path))
		}
	case fscache.Warm:
		p.line("Loaded %s.", bytesText(report.Loaded))
	case fscache.Evict:
		p.line("Evicted %s.", bytesText(report.Evicted))
	}
	p.line("%s of %s is cached (files: %d).", bytesText(report.Cached), bytesText(report.Size), len(report.Files))
}

// warnOfFiles says what has been left out. It returns an error if HDFS has refused any file.
func warnOfFiles(action fscache.Action, report *fscache.Report) error {
	failed := 0
	cacheable := report.Size
	for _, file := range report.Files {
		if reason := cmp.Or(file.Error, file.Skipped); reason != "" {
			warn(oneLine(file.Path + ": " + reason))
			cacheable -= file.Size
		}
		if file.Error != "" {
			failed++
		}
	}
	if action == fscache.Warm && report.Cached < cacheable {
		warn("the cache has no room for all of it: use a keyspace with more --memory")
	}
	if failed > 0 {
		return fmt.Errorf("HDFS could not give %d of the %d files: see the warnings", failed, len(report.Files))
	}
	return nil
}
