package persist

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"
)

// A data folder holds FORMAT, which is also its lock, and Badger's files under badger/.
const (
	format     = 1
	formatFile = "FORMAT"
	formatText = "hydradb data format %d\n"
	badgerDir  = "badger"
)

// claim locks a folder, creating it if need be, and checks its format.
func claim(dir string) (_ *os.File, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	path := filepath.Join(dir, formatFile)
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the data folder: %w", err)
	}
	defer func() {
		if err != nil {
			_ = file.Close()
		}
	}()
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, fmt.Errorf("another process is using the data folder %s: stop it, or choose another folder: %w", dir, err)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if len(text) == 0 {
		_, err := fmt.Fprintf(file, formatText, format)
		return file, errors.Join(err, file.Sync())
	}
	var found int
	if _, err := fmt.Sscanf(string(text), formatText, &found); err != nil {
		return nil, fmt.Errorf("%w: %s names no format: is this a HydraDB data folder?", ErrCorrupt, path)
	}
	if found != format {
		return nil, fmt.Errorf("the data folder %s has format %d, and this program reads format %d: run a newer version", dir, found, format)
	}
	return file, nil
}

// removeHindrances deletes files that hold no data, and could only keep Badger from opening: the empty logs
// that a crash can leave, and the registry of encryption keys, of which we have none.
func removeHindrances(dir string) (err error) {
	err = os.RemoveAll(filepath.Join(dir, badger.KeyRegistryFileName))
	for _, path := range files(dir, ".mem", ".vlog") {
		if info, statErr := os.Stat(path); statErr == nil && info.Size() == 0 {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// Exists reports whether dir has ever been opened as a data folder.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, formatFile))
	return err == nil
}
