package main

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/ops/fscache"
)

func fsCommand(g *globals) *cobra.Command {
	return group("fs", "Manage the cache of HDFS files",
		g.fsAction(fscache.Warm, "warm", "Load a file or tree into the cache"),
		g.fsAction(fscache.Status, "status", "Show how much of a file or tree is in the cache"),
		g.fsAction(fscache.Evict, "evict", "Take a file or tree out of the cache"))
}

// hadoopSize is a size as Hadoop writes it, whose units are binary: 4m is 4 MiB.
var hadoopSize = regexp.MustCompile(`(?i)^(\d+[kmg])$`)

func (g *globals) fsAction(action fscache.Action, name, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use: name + " PATH", Args: arguments(1, 1), Short: short,
		Long: short + ". PATH is hdfs://NAMENODE/PATH, the same with hydra://, or a path of\n" +
			"fs.defaultFS. Where no flag says otherwise, the settings fs.hydra.addr, fs.hydra.keyspace and\n" +
			"fs.hydra.chunk.size of Hadoop's configuration apply.",
	}
	flags := cmd.Flags()
	dial := g.clientFlags(cmd, "cache")
	chunkSize := size(fscache.DefaultChunkSize)
	folder := flags.String("hadoop-conf", "", "folder of core-site.xml and hdfs-site.xml (default $HADOOP_CONF_DIR, or under $HADOOP_HOME)")
	parallel := flags.Int("parallel", 8, "chunks under way at once")
	flags.Var(&chunkSize, "chunk-size", "the one that the jobs use")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		hadoop, err := fscache.LoadHadoop(*folder)
		if err != nil {
			return err
		}
		for flag, setting := range map[string]string{"addr": "fs.hydra.addr", "keyspace": "fs.hydra.keyspace", "chunk-size": "fs.hydra.chunk.size"} {
			value := hadoop[setting]
			if flag == "chunk-size" {
				value = hadoopSize.ReplaceAllString(value, "${1}iB")
			}
			if value != "" && !flags.Changed(flag) && (flag != "addr" || g.dir == "") {
				if err := flags.Set(flag, value); err != nil {
					return fmt.Errorf("%s in Hadoop's configuration: %w", setting, err)
				}
			}
		}
		files, root, err := hadoop.Connect(args[0])
		if err != nil {
			return err
		}
		defer func() { _ = files.Close() }()
		cache, err := dial(cmd.Context(), client.WithPointerCache(0))
		if err != nil {
			return err
		}
		job := &fscache.Job{HDFS: files, Cache: cache, Action: action, ChunkSize: int(min(chunkSize, 1<<30)), Parallel: *parallel}
		job.Progress = func(done, total int64) { progress{}.Progress(bytesText(done) + " of " + bytesText(total)) }
		report, err := job.Run(cmd.Context(), root)
		progress{}.clear()
		err = errors.Join(err, cache.Close())
		if err != nil {
			return err
		}
		return cmp.Or(g.report(report, func(p *page) { printFiles(p, action, report) }), judgeFiles(action, report))
	}
	return cmd
}

func bytesText(count int64) string { return humanize.IBytes(uint64(count)) }

func printFiles(p *page, action fscache.Action, r *fscache.Report) {
	switch action {
	case fscache.Status:
		p.row("CACHED", "SIZE", "PATH")
		for _, f := range r.Files {
			p.row(bytesText(f.Cached), bytesText(f.Size), oneLine(f.Path))
		}
	case fscache.Warm:
		p.line("Loaded %s.", bytesText(r.Loaded))
	case fscache.Evict:
		p.line("Evicted %s.", bytesText(r.Evicted))
	}
	p.line("%s of %s is cached (files: %d).", bytesText(r.Cached), bytesText(r.Size), len(r.Files))
}

// judgeFiles says what has been left out.
func judgeFiles(action fscache.Action, r *fscache.Report) error {
	failed := 0
	wanted := r.Size
	for _, f := range r.Files {
		if why := cmp.Or(f.Error, f.Skipped); why != "" {
			progress{}.Warn(oneLine(f.Path + ": " + why))
			wanted -= f.Size
		}
		if f.Error != "" {
			failed++
		}
	}
	if action == fscache.Warm && r.Cached < wanted {
		progress{}.Warn("the cache has no room for all of it: use a keyspace with more --memory")
	}
	if failed > 0 {
		return fmt.Errorf("HDFS could not give %d of the %d files: see the warnings", failed, len(r.Files))
	}
	return nil
}
