package persist

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"go.uber.org/zap"
)

const (
	walSuffix      = ".mem" // of Badger's write-ahead logs
	valueLogSuffix = ".vlog"
	minMemTable    = 2 << 20
	// leastValueLogBytes is the smallest size that Badger allows for a value log.
	leastValueLogBytes = 1 << 20
)

// badgerOptions suit a database that is written once and read from end to end: no compactions, caches or filters.
func badgerOptions(path string, memTableBytes int64, log *zap.Logger) badger.Options {
	return badger.DefaultOptions(path).
		WithLogger(badgerLog{log.Named("badger").Sugar()}).
		WithBypassLockGuard(true). // FORMAT is the lock
		WithDetectConflicts(false).
		WithMetricsEnabled(false).
		WithMemTableSize(max(memTableBytes, minMemTable)).
		WithNumCompactors(0).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithBloomFalsePositive(0).
		WithValueThreshold(2 * partBytes).
		WithValueLogFileSize(leastValueLogBytes)
}

// badgerLog quietens Badger. The errors that matter to us are also returned.
type badgerLog struct{ *zap.SugaredLogger }

func (l badgerLog) Infof(format string, args ...any)    { l.Debugf(format, args...) }
func (l badgerLog) Warningf(format string, args ...any) { l.Debugf(format, args...) }
func (l badgerLog) Errorf(format string, args ...any)   { l.Debugf(format, args...) }

// database is a Badger database as a source.
type database struct {
	*badger.DB
	path string
}

func (d database) each(prefix []byte, visit func(key, value []byte) error) error {
	return d.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			item := it.Item()
			err := item.Value(func(value []byte) error { return visit(item.Key(), value) })
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// unfinishedWAL matches the error with which Badger refuses to open, for reading, the write-ahead log of a process
// that was killed. No other call tells where such a log ends.
var unfinishedWAL = regexp.MustCompile(`while opening fid: (\d+)\b.*end offset: (\d+) <`)

// openForReading opens a database of an earlier process. That needs no free space, whereas opening it for writing would
// flush its write-ahead logs into mapped files, and so end the process on a full disk.
func openForReading(f *folder, path string) (database, error) {
	err := f.step("remove empty files", func() error { return removeFilesWithoutData(path) })
	if err != nil {
		return database{}, err
	}
	wals := files(path, walSuffix)
	memTableBytes, err := memTableBytesFor(wals)
	if err != nil {
		return database{}, err
	}
	readOnly := badgerOptions(path, memTableBytes, f.log).WithReadOnly(true)
	// Badger reports one unfinished log at a time.
	for trimmed := 0; ; trimmed++ {
		opened, err := openGuarded(readOnly)
		if err == nil {
			return opened, nil
		}
		wal, end, unfinished := parseUnfinishedWAL(path, err)
		if !unfinished || trimmed == len(wals) {
			return database{}, fmt.Errorf(
				"open %s (if a file there is damaged, docs/deployment.md tells what to do): %w", path, err)
		}
		// This cuts off the torn tail. It also syncs, because the killed process may have left a whole commit only in
		// the page cache, and we are about to build on that commit.
		err = f.step("trim a write-ahead log", func() error { return truncateDurably(wal, end) })
		if err != nil {
			return database{}, err
		}
	}
}

// memTableBytesFor returns the size of a memtable that can hold the longest of some write-ahead logs.
func memTableBytesFor(wals []string) (bytes int64, err error) {
	const memoryPerLogByte = 4 // at most, with the smallest entries
	for _, wal := range wals {
		info, err := os.Stat(wal)
		if err != nil {
			return 0, err
		}
		bytes = max(bytes, memoryPerLogByte*info.Size())
	}
	return bytes, nil
}

// parseUnfinishedWAL returns the write-ahead log that Badger has refused, and where its last whole transaction ends.
func parseUnfinishedWAL(dir string, refusal error) (wal string, end int64, found bool) {
	match := unfinishedWAL.FindStringSubmatch(refusal.Error())
	if match == nil {
		return "", 0, false
	}
	fileID, _ := strconv.Atoi(match[1])
	end, _ = strconv.ParseInt(match[2], 10, 64)
	return filepath.Join(dir, fmt.Sprintf("%05d%s", fileID, walSuffix)), end, true
}

func openGuarded(o badger.Options) (database, error) {
	opened := database{path: o.Dir}
	err := guarded(func() (err error) {
		opened.DB, err = badger.Open(o)
		return err
	})
	return opened, err
}

// removeFilesWithoutData deletes files that could only keep Badger from opening: the empty logs
// that a crash can leave, and the registry of encryption keys, of which we have none.
func removeFilesWithoutData(dir string) error {
	const logHeaderSize = 20
	err := os.RemoveAll(filepath.Join(dir, badger.KeyRegistryFileName))
	for _, path := range files(dir, walSuffix, valueLogSuffix) {
		info, statErr := os.Stat(path)
		if statErr == nil && info.Size() < logHeaderSize {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}

// removeDatabase deletes the folder of a database that is closed. Badger never unmaps a write-ahead log that it has
// only read, and the mapping would keep the blocks in use. So the logs are emptied first.
func removeDatabase(path string) error {
	for _, wal := range files(path, walSuffix) {
		_ = os.Truncate(wal, 0)
	}
	return os.RemoveAll(path)
}

// manifest is what a database's manifest says, as far as it is whole.
type manifest struct {
	path       string
	wholeBytes int64    // where its last whole entry ends
	tables     []string // the paths of the tables that it names
}

// checkManifest reads a manifest, and checks the tables that it names. It runs before Badger, which skips some
// damaged tables without a word, and panics on others in a goroutine of its own.
func checkManifest(dir string, log *zap.Logger) (manifest, error) {
	m := manifest{path: filepath.Join(dir, badger.ManifestFilename)}
	file, err := os.Open(m.path)
	if errors.Is(err, fs.ErrNotExist) {
		return m, damaged(m.path, "it is missing")
	}
	if err != nil {
		return m, err
	}
	defer func() { _ = file.Close() }()
	settings := badgerOptions(dir, 0, log)
	replayed, wholeBytes, err := badger.ReplayManifestFile(file, settings.ExternalMagicVersion, settings)
	if err != nil {
		return m, damaged(m.path, err.Error())
	}
	m.wholeBytes = wholeBytes
	for id := range replayed.Tables {
		path := table.NewFilename(id, dir)
		err := verifyTable(path)
		if err != nil {
			return m, err
		}
		m.tables = append(m.tables, path)
	}
	return m, nil
}
