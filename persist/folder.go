package persist

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// A data folder. Segments and pieces take their numbers from one sequence.
//
//	FORMAT            the format's number, and the folder's lock
//	WITNESS           the current journal, and how far it must reach
//	BALLAST           room that is kept for when the disk is full
//	journal/N/        the segment N of the log, until it is sealed
//	log/N.sst         the same afterwards
//	checkpoint/N.sst  a piece of a checkpoint
const (
	formatFile    = "FORMAT"
	witnessFile   = "WITNESS"
	ballastFile   = "BALLAST"
	journalDir    = "journal"
	logDir        = "log"
	checkpointDir = "checkpoint"
	tableSuffix   = ".sst"

	formatText    = "hydradb data format %d\n"
	noFormat      = 0 // the folder is new
	currentFormat = 2
)

// ErrCorrupt means that stored data is damaged.
var ErrCorrupt = errors.New("stored data is damaged")

func damaged(files, how string) error {
	return fmt.Errorf("%w: %s: %.200s. If the node has peers, move its data folder away and start it again, "+
		"and it is rebuilt from them; if not, restore the folder from a copy", ErrCorrupt, files, how)
}

// interceptor runs a step that changes the disk. It lets tests fail each step, or copy the folder beside it.
type interceptor func(name string, step func() error) error

// folder is a data folder that this process has locked.
type folder struct {
	dir       string
	format    int
	lock      *os.File
	space     *space
	limits    limits
	log       *zap.Logger
	intercept interceptor
}

// Exists reports whether dir has ever been opened as a data folder.
func Exists(dir string) bool { return exists(LockFile(dir)) }

// LockFile returns the file that a process locks while it has a data folder open. That file is never replaced.
func LockFile(dir string) string { return filepath.Join(dir, formatFile) }

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, unix.ENOTDIR)
}

// claim locks a folder, creating it if need be, and reads its format.
func claim(dir string, options Options) (*folder, error) {
	err := os.MkdirAll(dir, 0o700)
	if err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(dir, formatFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the data folder: %w", err)
	}
	f := &folder{
		dir:       dir,
		lock:      lock,
		limits:    cmp.Or(options.limits, defaultLimits.within(options.HeapBytes)),
		log:       cmp.Or(options.Log, zap.NewNop()),
		intercept: options.intercept,
	}
	f.space = &space{folder: f, freeBytes: options.freeBytes}
	if f.space.freeBytes == nil {
		f.space.freeBytes = freeBytes
	}
	err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf(
			"another process is using the data folder %s: stop it, or choose another folder: %w",
			dir,
			err,
		)
	}
	f.format, err = f.readFormat()
	if err != nil {
		_ = lock.Close()
		return nil, err
	}
	return f, nil
}

func (f *folder) readFormat() (int, error) {
	path := f.path(formatFile)
	text, err := os.ReadFile(path)
	if err != nil || len(text) == 0 {
		return noFormat, err
	}
	var format int
	_, err = fmt.Sscanf(string(text), formatText, &format)
	if err != nil || format <= noFormat {
		return noFormat, fmt.Errorf("%w: %s names no format: is this a HydraDB data folder?", ErrCorrupt, path)
	}
	if format > currentFormat {
		return noFormat, fmt.Errorf("the data folder %s has format %d, and this program reads formats up to %d: "+
			"run a newer version", f.dir, format, currentFormat)
	}
	return format, nil
}

// setFormat writes in place, because the file is the lock. Only one digit changes, so a crash cannot tear it.
func (f *folder) setFormat() error {
	err := f.step("write the format", func() error {
		_, err := f.lock.WriteAt(fmt.Appendf(nil, formatText, currentFormat), 0)
		return errors.Join(err, f.lock.Sync())
	})
	if err == nil {
		f.format = currentFormat
	}
	return err
}

func (f *folder) release() error { return f.lock.Close() }

// createSubfolders makes them and the folder itself durable.
func (f *folder) createSubfolders() error {
	return f.step("create the subfolders", func() error {
		for _, name := range []string{journalDir, logDir, checkpointDir} {
			err := os.MkdirAll(f.path(name), 0o700)
			if err != nil {
				return err
			}
		}
		return errors.Join(syncPath(f.dir), syncPath(filepath.Dir(f.dir)))
	})
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f *folder) journalPath(number uint64) string {
	return filepath.Join(f.dir, journalDir, fmt.Sprintf("%08d", number))
}

func (f *folder) tablePath(subfolder string, number uint64) string {
	return filepath.Join(f.dir, subfolder, fmt.Sprintf("%08d%s", number, tableSuffix))
}

// numbered is a file or folder of ours in one of the subfolders.
type numbered struct {
	number uint64
	path   string
}

// list returns them in the order of their numbers.
func (f *folder) list(subfolder string) ([]numbered, error) {
	entries, err := os.ReadDir(f.path(subfolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var found []numbered
	for _, entry := range entries {
		digits, _, _ := strings.Cut(entry.Name(), ".")
		number, err := strconv.ParseUint(digits, 10, 64)
		if err == nil {
			found = append(found, numbered{number, filepath.Join(f.dir, subfolder, entry.Name())})
		}
	}
	slices.SortFunc(found, func(a, b numbered) int { return cmp.Compare(a.number, b.number) })
	return found, nil
}

// step runs one change of the disk. Every change goes through here.
func (f *folder) step(name string, step func() error) error {
	var err error
	if f.intercept != nil {
		err = f.intercept(name, step)
	} else {
		err = step()
	}
	if err != nil {
		return fmt.Errorf("%s in %s: %w", name, f.dir, err)
	}
	return nil
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// files names the files in a folder that end in one of the suffixes.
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

// guarded turns a panic into an error. Badger maps its files, so a full or failing disk raises SIGBUS in it, and it
// panics on some damaged files.
func guarded(call func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a mapped file cannot be read or written: %.100s", strings.TrimSpace(fmt.Sprint(cause)))
		}
	}()
	return call()
}
