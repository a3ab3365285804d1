package persist

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	formatText    = "hydradb data format %d\n" // all that FORMAT holds
	noFormat      = 0                          // FORMAT is empty, as in a new folder
	currentFormat = 2
)

// folder is a data folder that this process has locked, with the settings that all its parts share.
type folder struct {
	directory
	lock   *os.File // FORMAT
	format int      // changes only before OpenWith returns
	space  *space
	limits limits
	log    *zap.Logger
}

// Exists reports whether dir has ever been opened as a data folder.
func Exists(dir string) bool { return exists(LockFile(dir)) }

// LockFile returns the file that a process locks while it has a data folder open. That file is never replaced.
func LockFile(dir string) string { return filepath.Join(dir, formatFile) }

// lockFolder locks a folder, creating it if need be, and reads its format.
func lockFolder(dir string, options Options) (*folder, error) {
	lock, err := takeLock(dir)
	if err != nil {
		return nil, err
	}
	format, err := readFormat(dir)
	if err != nil {
		_ = lock.Close()
		return nil, err
	}
	f := &folder{
		directory: directory{dir: dir, intercept: options.intercept},
		lock:      lock,
		format:    format,
		limits:    cmp.Or(options.limits, defaultLimits.within(options.HeapBytes)),
		log:       cmp.Or(options.Log, zap.NewNop()),
	}
	f.space = newSpace(f.directory, &f.limits, f.log)
	if options.freeBytes != nil {
		f.space.freeBytes = options.freeBytes
	}
	return f, nil
}

func takeLock(dir string) (*os.File, error) {
	err := os.MkdirAll(dir, 0o700)
	if err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	lock, err := os.OpenFile(LockFile(dir), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the data folder: %w", err)
	}
	err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("another process is using the data folder %s: stop it, or choose another folder: %w",
			dir, err)
	}
	return lock, nil
}

// readFormat returns a folder's format, or an error if this program cannot read that format.
func readFormat(dir string) (int, error) {
	path := filepath.Join(dir, formatFile)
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
			"run a newer version", dir, format, currentFormat)
	}
	return format, nil
}

// setFormat durably gives the folder the current format. It writes in place, because the file is the lock. A migration
// changes only one digit, so a crash cannot tear the text.
func (f *folder) setFormat() error {
	err := f.step("write the format", func() error {
		_, writeErr := f.lock.WriteAt(fmt.Appendf(nil, formatText, currentFormat), 0)
		return errors.Join(writeErr, f.lock.Sync())
	})
	if err != nil {
		return err
	}
	f.format = currentFormat
	return nil
}

func (f *folder) unlock() error { return f.lock.Close() }
