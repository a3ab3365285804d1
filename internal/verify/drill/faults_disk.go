package drill

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

func (t *trial) erase(node string) {
	t.step("delete the data of "+node, func() error { return os.RemoveAll(t.node(node).Data) })
}

// emptyDisk freezes SWAT meanwhile, so that ZooKeeper still names the node as primary when it is back.
func emptyDisk(t *trial) {
	t.freeze(t.before.Swat[0].Name, t.before.Swat[1].Name)
	t.kill(t.primary)
	t.erase(t.primary)
	t.start(t.primary)
	t.until("it is back", func() bool {
		for _, node := range t.bed.status(t.ctx).Nodes {
			if node.Name == t.primary {
				return node.Up
			}
		}
		return false
	})
	t.sitOut(t.Lease)
}

// damage hurts the newest of a stopped secondary's files with a suffix, and then does what its refusal says.
func (t *trial) damage(suffix, how string, hurt func(file *os.File, size int64) error) {
	var path string
	t.step(how+" its newest *"+suffix, func() error {
		err := filepath.WalkDir(t.node(t.secondary).Data, func(found string, _ os.DirEntry, err error) error {
			if filepath.Ext(found) == suffix {
				path = found
			}
			return err
		})
		file, openErr := os.OpenFile(path, os.O_WRONLY, 0)
		err = errors.Join(err, openErr)
		if err != nil {
			return err
		}
		info, err := file.Stat()
		if err == nil {
			err = hurt(file, info.Size())
		}
		return errors.Join(err, file.Close())
	})
	t.expectRefusal(t.secondary, filepath.Base(path))
	t.erase(t.secondary)
}

func truncatedFile(t *trial) {
	// After a restart the log holds only what the node has stored in order to get back in sync.
	t.stop(t.secondary)
	t.heal()
	t.kill(t.secondary)
	t.damage(".mem", "truncate", func(file *os.File, _ int64) error { return file.Truncate(64) })
}

func corruptFile(t *trial) {
	t.stop(t.secondary)
	t.damage(".sst", "corrupt", func(file *os.File, size int64) error {
		_, err := file.WriteAt([]byte("damaged!"), size/2)
		return err
	})
}

// shrinkDisks moves each node's data to a file system of its own.
func (s *scratch) shrinkDisks(ctx context.Context) error {
	if !InSandbox() {
		return errors.New("file systems are mounted only inside the drill's sandbox")
	}
	nodes := s.Status(ctx).Nodes
	if err := s.Down(ctx); err != nil {
		return err
	}
	for _, node := range nodes {
		aside := node.Data + ".old"
		if err := errors.Join(os.Rename(node.Data, aside), os.Mkdir(node.Data, 0o700), syscall.Mount("none", node.Data, "tmpfs", 0, "size=512m")); err != nil {
			return err
		}
		s.mounts = append(s.mounts, node.Data)
		if err := os.CopyFS(node.Data, os.DirFS(aside)); err != nil {
			return err
		}
	}
	return s.heal(ctx)
}
