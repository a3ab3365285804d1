package persist

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The files of a data folder. Segments and pieces take their numbers from one rising sequence.
//
//	FORMAT            the format's number, and the folder's lock
//	WITNESS           the current journal, and a mark that it has reached
//	BALLAST           room that is kept for when the disk is full
//	journal/N/        the segment N of the log, until it is sealed
//	log/N.sst         the same segment afterwards
//	checkpoint/N.sst  a piece of a checkpoint
const (
	formatFile    = "FORMAT"
	witnessFile   = "WITNESS"
	ballastFile   = "BALLAST"
	journalDir    = "journal"
	logDir        = "log"
	checkpointDir = "checkpoint"
	tableSuffix   = ".sst"
)

var subfolders = []string{journalDir, logDir, checkpointDir}

// interceptor runs a step that changes the disk. It lets tests make the step fail, or copy the folder before it.
type interceptor func(name string, step func() error) error

// directory names the files of a data folder, and runs the steps that change them. It has no state that changes.
type directory struct {
	dir       string
	intercept interceptor // nil except in tests
}

// step runs one change of the disk. Every change goes through here.
func (d directory) step(name string, step func() error) error {
	var err error
	if d.intercept != nil {
		err = d.intercept(name, step)
	} else {
		err = step()
	}
	if err != nil {
		return fmt.Errorf("%s in %s: %w", name, d.dir, err)
	}
	return nil
}

func (d directory) path(name string) string { return filepath.Join(d.dir, name) }

func (d directory) journalPath(number uint64) string {
	return filepath.Join(d.dir, journalDir, fmt.Sprintf("%08d", number))
}

func (d directory) tablePath(subfolder string, number uint64) string {
	return filepath.Join(d.dir, subfolder, fmt.Sprintf("%08d%s", number, tableSuffix))
}

// createSubfolders makes the subfolders, and the data folder itself, durable.
func (d directory) createSubfolders() error {
	return d.step("create the subfolders", func() error {
		for _, name := range subfolders {
			err := os.MkdirAll(d.path(name), 0o700)
			if err != nil {
				return err
			}
			// The last run may have been killed between renaming a table and syncing its subfolder. This run trusts
			// that table, and removes the journal from which it was made.
			err = syncPaths(d.path(name))
			if err != nil {
				return err
			}
		}
		return syncPaths(d.dir, filepath.Dir(d.dir))
	})
}

// removeTable needs no sync: if a crash brings the file back, the next start removes it again.
func (d directory) removeTable(subfolder string, number uint64) error {
	return d.step("remove a table", func() error { return os.RemoveAll(d.tablePath(subfolder, number)) })
}

// numberedFile is a journal or a table, finished or not.
type numberedFile struct {
	number uint64
	path   string
}

// list returns the numbered files of a subfolder, the oldest first.
func (d directory) list(subfolder string) ([]numberedFile, error) {
	entries, err := os.ReadDir(d.path(subfolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var found []numberedFile
	for _, entry := range entries {
		digits, _, _ := strings.Cut(entry.Name(), ".")
		number, err := strconv.ParseUint(digits, 10, 64)
		if err == nil {
			path := filepath.Join(d.dir, subfolder, entry.Name())
			found = append(found, numberedFile{number: number, path: path})
		}
	}
	slices.SortFunc(found, func(a, b numberedFile) int { return cmp.Compare(a.number, b.number) })
	return found, nil
}

// exists reports false only if the path is certainly absent. Any other failure shows when the file is opened.
func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, unix.ENOTDIR)
}

// files returns the paths of the files in a folder whose names end in one of the suffixes.
func files(dir string, suffixes ...string) (paths []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		for _, suffix := range suffixes {
			if strings.HasSuffix(entry.Name(), suffix) {
				paths = append(paths, filepath.Join(dir, entry.Name()))
			}
		}
	}
	return paths
}

// syncPaths syncs files or folders, in order. A file's name is durable only once its folder has been synced.
func syncPaths(paths ...string) error {
	var errs []error
	for _, path := range paths {
		file, err := os.Open(path)
		if err == nil {
			err = syncAndClose(file)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func syncAndClose(file *os.File) error {
	syncErr := file.Sync()
	return errors.Join(syncErr, file.Close())
}

// truncateDurably cuts a file to a length, and syncs it.
func truncateDurably(path string, length int64) error {
	truncateErr := os.Truncate(path, length)
	return errors.Join(truncateErr, syncPaths(path))
}
