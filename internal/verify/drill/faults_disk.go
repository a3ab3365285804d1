package drill

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/server/health"
)

// emptyDisk freezes SWAT meanwhile, so that ZooKeeper still names the node as primary when it is back.
func emptyDisk(t *trial) {
	swat := t.observer.before.Swat
	t.processes.freeze(swat[0].Name, swat[1].Name)
	t.processes.kill(t.primary)
	eraseData(t, t.primary)
	t.processes.start(t.primary)
	isBack := func(node health.NodeStatus) bool { return node.Name == t.primary && node.Up }
	t.waitUntil("it is back", func() bool { return slices.ContainsFunc(t.observer.status().Nodes, isBack) })
	t.wait(t.config.Lease)
}

func truncatedFile(t *trial) {
	// After a restart the log holds only what the node has stored in order to get back in sync.
	t.processes.stop(t.secondary)
	t.heal()
	t.processes.kill(t.secondary)
	damageNewestFile(t, t.secondary, ".mem", "truncate", func(file *os.File, _ int64) error {
		return file.Truncate(64)
	})
}

func corruptFile(t *trial) {
	t.processes.stop(t.secondary)
	damageNewestFile(t, t.secondary, ".sst", "corrupt", func(file *os.File, size int64) error {
		_, err := file.WriteAt([]byte("damaged!"), size/2)
		return err
	})
}

// damage changes a file of some size.
type damage func(file *os.File, size int64) error

// damageNewestFile damages a file of a node that is down. The node must refuse to start, and name the file. Then its
// data is erased, as its refusal advises.
func damageNewestFile(t *trial, node, extension, verb string, how damage) {
	var path string
	t.step(verb+" its newest *"+extension, func() (err error) {
		path, err = newestFile(t.observer.node(node).Data, extension)
		if err != nil {
			return err
		}
		return damageFile(path, how)
	})
	expectRefusalToStart(t, node, filepath.Base(path))
	eraseData(t, node)
}

// newestFile returns the last file by name, since Badger numbers its files.
func newestFile(dir, extension string) (newest string, err error) {
	err = filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
		if filepath.Ext(path) == extension {
			newest = path
		}
		return err
	})
	return newest, err
}

func damageFile(path string, how damage) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil {
		err = how(file, info.Size())
	}
	return errors.Join(err, file.Close())
}

func eraseData(t *trial, node string) {
	t.step("delete the data of "+node, func() error { return os.RemoveAll(t.observer.node(node).Data) })
}

// expectRefusalToStart starts a node, which must exit with a message that includes some words.
func expectRefusalToStart(t *trial, node, words string) {
	t.processes.start(node)
	var message string
	t.waitUntil(node+" refuses to start", func() (ended bool) {
		ended, message = t.cluster.scratch().Ended(node)
		return ended
	})
	t.expect(strings.Contains(message, words), "%s has exited without naming %q: %s", node, words, message)
	t.note("%s refuses to start, and names %s", node, words)
}
