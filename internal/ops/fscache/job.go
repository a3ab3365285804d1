package fscache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/colinmarc/hdfs/v2"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
)

// Action is what is done to each chunk.
type Action int

// The actions.
const (
	Status Action = iota
	Warm
	Evict
)

// spanChunks is how many chunks of a file go to one task, so that a large file is read in parallel too.
const spanChunks = 16

// File is what has been found of one file, and done to it. The counts are bytes.
type File struct {
	Path string `json:"path"`
	Sums
	Skipped string `json:"skipped,omitempty"` // why it cannot be cached from here
	Error   string `json:"error,omitempty"`

	version string
}

// Sums are bytes of one file or of all.
type Sums struct {
	Size    int64 `json:"bytes"`
	Cached  int64 `json:"cached_bytes"` // afterwards
	Loaded  int64 `json:"loaded_bytes"`
	Evicted int64 `json:"evicted_bytes"`
}

func (s *Sums) add(t Sums) {
	*s = Sums{Size: s.Size + t.Size, Cached: s.Cached + t.Cached, Loaded: s.Loaded + t.Loaded, Evicted: s.Evicted + t.Evicted}
}

// Report is the outcome for a tree.
type Report struct {
	Sums
	Files []*File `json:"files"`
}

// Job acts on a file or tree.
type Job struct {
	HDFS      *hdfs.Client
	Cache     *client.Client
	Action    Action
	ChunkSize int
	Parallel  int
	Progress  func(done, total int64)

	mu     sync.Mutex
	report Report
	done   int64
}

// Run notes in the report what HDFS refuses of single files, and goes on. Any other failure ends it.
func (j *Job) Run(ctx context.Context, root string) (*Report, error) {
	if j.ChunkSize < minChunkSize || j.ChunkSize > client.MaxValueSize || j.Parallel < 1 {
		return nil, errors.New("give chunks of 64 KiB to 16 MiB, and a parallelism of 1 or more")
	}
	info, err := j.HDFS.Stat(root)
	if err != nil {
		return nil, err
	}
	j.report.Files = []*File{}
	if err := j.list(ctx, root, info); err != nil {
		return nil, err
	}
	err = j.each(ctx, j.Action)
	if err == nil && j.report.Loaded > 0 { // the later chunks may have pushed the earlier ones out
		err = j.each(ctx, Status)
	}
	slices.SortFunc(j.report.Files, func(a, b *File) int { return cmp.Compare(a.Path, b.Path) })
	return &j.report, err
}

func (j *Job) list(ctx context.Context, name string, info fs.FileInfo) error {
	if info.IsDir() {
		entries, err := j.HDFS.ReadDir(name)
		if err != nil {
			j.report.Files = append(j.report.Files, &File{Path: name, Error: err.Error()})
		}
		for _, entry := range entries {
			if err := j.list(ctx, path.Join(name, entry.Name()), entry); err != nil {
				return err
			}
		}
		return ctx.Err()
	}
	f, status := &File{Path: name, Sums: Sums{Size: info.Size()}}, info.Sys().(*hdfs.FileStatus)
	switch {
	case status.GetFileEncryptionInfo() != nil:
		f.Skipped = "encrypted files are never cached"
	case status.GetEcPolicy() != nil && j.Action == Warm:
		f.Skipped = "erasure-coded files are cached only as jobs read them"
	}
	j.report.Files = append(j.report.Files, f)
	j.report.Size = j.report.Size + f.Size
	return ctx.Err()
}

func (j *Job) each(ctx context.Context, action Action) error {
	j.done = 0
	j.report.Cached = 0
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(j.Parallel)
	for _, f := range j.report.Files {
		f.Cached = 0
		span := int64(spanChunks * j.ChunkSize)
		if action != Warm {
			span = f.Size
		}
		for from, size := int64(0), f.Size; from < size && f.Skipped == "" && ctx.Err() == nil; from += span {
			tasks.Go(func() error { return j.visit(ctx, action, f, from, from+span) })
		}
	}
	return tasks.Wait()
}

// visit acts on the chunks that begin in a span of a file.
func (j *Job) visit(ctx context.Context, action Action, f *File, from, to int64) error {
	r, err := j.HDFS.Open(f.Path) // one for each task, as a reader has one position
	if err != nil {
		j.fail(f, err)
		return nil
	}
	defer func() { _ = r.Close() }()
	version, length, err := identify(r)
	err = cmp.Or(err, j.pin(f, version))
	if err != nil {
		j.fail(f, err)
		return nil
	}
	var buffer []byte
	for chunk := int64(j.ChunkSize); from < min(to, length); from += chunk {
		key := chunkKey(version, j.ChunkSize, from/chunk)
		size := min(chunk, length-from)
		var sums Sums
		switch there, err := j.find(ctx, action, key); {
		case err != nil:
			return err
		case there && action == Evict:
			sums.Evicted = size
		case there:
			sums.Cached = size
		case action == Warm:
			buffer = slices.Grow(buffer[:0], int(size))[:size]
			_ = r.SetDeadline(time.Now().Add(patience)) // the read fails too if this does
			if _, err := r.ReadAt(buffer, from); err != nil {
				j.fail(f, err)
				return nil
			}
			if err := j.Cache.Set(ctx, key, buffer); err != nil {
				return fmt.Errorf("cache %q: %w", f.Path, err)
			}
			sums.Cached = size
			sums.Loaded = size
		}
		j.count(f, sums, size)
	}
	return nil
}

func (j *Job) find(ctx context.Context, action Action, key []byte) (there bool, err error) {
	if action == Evict {
		return j.Cache.Remove(ctx, key)
	}
	// Unlike a read, this does not make the chunk popular.
	_, err = j.Cache.TimeToLive(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// pin makes sure that all tasks of a file see one version of it.
func (j *Job) pin(f *File, version string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	f.version = cmp.Or(f.version, version)
	if f.version != version {
		return errors.New("the file has changed meanwhile: run this again")
	}
	return nil
}

func (j *Job) fail(f *File, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	f.Error = cmp.Or(f.Error, err.Error())
}

func (j *Job) count(f *File, sums Sums, size int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	f.add(sums)
	j.report.add(sums)
	j.done += size
	j.Progress(j.done, j.report.Size)
}
