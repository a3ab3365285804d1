package fscache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/colinmarc/hdfs/v2"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
)

// Action is what is done to each chunk.
type Action int

// The actions.
const (
	Status Action = iota // count the chunk if it is cached
	Warm                 // load it unless it is cached
	Evict                // delete it
)

// spanChunks is how many chunks of a file one task loads, so that a large file is read in parallel too.
const spanChunks = 16

// Job acts on a file or tree.
type Job struct {
	HDFS      *hdfs.Client
	Cache     *client.Client
	Action    Action
	ChunkSize int
	Parallel  int // how many tasks run at once
	Progress  func(done, total int64)
}

// Run acts on all files under a path. If HDFS refuses a file, Run notes that in the report and goes on. Any other
// failure ends it.
func (j *Job) Run(ctx context.Context, root string) (*Report, error) {
	if j.ChunkSize < minChunkSize || j.ChunkSize > client.MaxValueSize || j.Parallel < 1 {
		return nil, errors.New("give chunks of 64 KiB to 16 MiB, and a parallelism of 1 or more")
	}
	info, err := j.HDFS.Stat(root)
	if err != nil {
		return nil, err
	}
	report := &Report{Files: []*File{}}
	if err := j.list(ctx, report, root, info); err != nil {
		return nil, err
	}
	err = j.runPass(ctx, report, j.Action)
	if err == nil && report.Loaded > 0 { // the later chunks may have pushed the earlier ones out, so count again
		err = j.runPass(ctx, report, Status)
	}
	slices.SortFunc(report.Files, func(a, b *File) int { return cmp.Compare(a.Path, b.Path) })
	return report, err
}

// list adds a file, or all files under a folder, to the report.
func (j *Job) list(ctx context.Context, report *Report, name string, info fs.FileInfo) error {
	if !info.IsDir() {
		file := &File{Path: name, Sums: Sums{Size: info.Size()}, Skipped: j.reasonToSkip(info)}
		report.Files = append(report.Files, file)
		report.Size += file.Size
		return ctx.Err()
	}
	entries, err := j.HDFS.ReadDir(name)
	if err != nil {
		report.Files = append(report.Files, &File{Path: name, Error: err.Error()})
	}
	for _, entry := range entries {
		if err := j.list(ctx, report, path.Join(name, entry.Name()), entry); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (j *Job) reasonToSkip(info fs.FileInfo) string {
	status := info.Sys().(*hdfs.FileStatus)
	switch {
	case status.GetFileEncryptionInfo() != nil:
		return "encrypted files are never cached"
	case status.GetEcPolicy() != nil && j.Action == Warm:
		return "erasure-coded files are cached only as jobs read them"
	}
	return ""
}

// runPass does one action to every chunk of the report's files.
func (j *Job) runPass(ctx context.Context, report *Report, action Action) error {
	counts := newTally(report, j.Progress)
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(j.Parallel)
	for _, file := range report.Files {
		if file.Skipped != "" {
			continue
		}
		size := file.Size // the tasks write to the file's sums
		span := size
		if action == Warm {
			span = int64(spanChunks * j.ChunkSize)
		}
		for from := int64(0); from < size && ctx.Err() == nil; from += span {
			t := &task{cache: j.Cache, action: action, chunkSize: j.ChunkSize, file: file, tally: counts}
			tasks.Go(func() error { return t.run(ctx, j.HDFS, from, from+span) })
		}
	}
	return tasks.Wait()
}

// task acts on the chunks that begin in one span of a file.
type task struct {
	cache     *client.Client
	action    Action
	chunkSize int
	file      *File
	tally     *tally
	buffer    []byte
}

// run returns only the cache's errors. It enters those of HDFS into the report.
func (t *task) run(ctx context.Context, files *hdfs.Client, from, to int64) error {
	reader, err := files.Open(t.file.Path) // one for each task, as a reader has one position
	if err != nil {
		t.tally.fail(t.file, err)
		return nil
	}
	defer func() { _ = reader.Close() }()
	version, length, err := identify(reader)
	if err == nil {
		err = t.tally.checkVersion(t.file, version)
	}
	if err != nil {
		t.tally.fail(t.file, err)
		return nil
	}

	chunkSize := int64(t.chunkSize)
	for offset := from; offset < min(to, length); offset += chunkSize {
		key := chunkKey(version, t.chunkSize, offset/chunkSize)
		size := min(chunkSize, length-offset)
		wasCached, err := t.findOrEvict(ctx, key)
		if err != nil {
			return err
		}
		var outcome Sums
		switch {
		case wasCached && t.action == Evict:
			outcome = Sums{Evicted: size}
		case wasCached:
			outcome = Sums{Cached: size}
		case t.action == Warm:
			chunk, err := t.readChunk(reader, offset, int(size))
			if err != nil {
				t.tally.fail(t.file, err)
				return nil
			}
			if err := t.cache.Set(ctx, key, chunk); err != nil {
				return fmt.Errorf("cache %q: %w", t.file.Path, err)
			}
			outcome = Sums{Cached: size, Loaded: size}
		}
		t.tally.count(t.file, outcome, size)
	}
	return nil
}

// findOrEvict reports whether a chunk was in the cache, and deletes it if that is the action.
func (t *task) findOrEvict(ctx context.Context, key []byte) (wasCached bool, err error) {
	if t.action == Evict {
		return t.cache.Remove(ctx, key)
	}
	// Unlike a read, this does not make the chunk popular.
	_, err = t.cache.TimeToLive(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// readChunk returns bytes that are valid until its next call.
func (t *task) readChunk(reader *hdfs.FileReader, offset int64, size int) ([]byte, error) {
	t.buffer = slices.Grow(t.buffer[:0], size)
	chunk := t.buffer[:size]
	_ = reader.SetDeadline(time.Now().Add(hdfsTimeout)) // the read fails too if this does
	_, err := reader.ReadAt(chunk, offset)
	return chunk, err
}
