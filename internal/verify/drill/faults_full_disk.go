package drill

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/client"
)

func (t *trial) fillerOf(node string) string { return filepath.Join(t.node(node).Data, "filler") }

// fillDisks takes the last byte of some nodes' disks, and waits until the status says so.
func (t *trial) fillDisks(nodes ...string) {
	for _, node := range nodes {
		t.excuses.refuseWrites(len(t.load.gateways))
		t.step("fill the disk of "+node, func() error { return fill(t.fillerOf(node)) })
	}
	for _, node := range nodes {
		namesDisk := func(problem string) bool {
			return strings.HasPrefix(problem, node+": disk full") && strings.Contains(problem, t.node(node).Data)
		}
		t.until("the status names the disk of "+node, func() bool {
			return slices.ContainsFunc(t.bed.status(t.ctx).Problems, namesDisk)
		})
	}
}

// fill writes a file until its file system has no room left.
func fill(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	block := make([]byte, 1<<20)
	for err == nil {
		_, err = file.Write(block)
	}
	if errors.Is(err, syscall.ENOSPC) {
		err = nil
	}
	return errors.Join(err, file.Close())
}

// makeRoom checks that the nodes have survived their full disks, and return by themselves once there is room.
func (t *trial) makeRoom(nodes ...string) {
	for _, node := range nodes {
		ended, said := t.scratch().Ended(node)
		t.expect(!ended, "%s has died: %s", node, said)
		t.step("make room on "+node, func() error { return os.Remove(t.fillerOf(node)) })
	}
	t.until("the cluster is healthy", func() bool { return t.bed.status(t.ctx).Healthy })
	t.writesGoOn()
}

func fullDisk(t *trial) {
	for _, node := range []string{t.primary, t.secondary} {
		if node == t.secondary && t.shard().Primary == node {
			node = t.third // the secondary has taken over
		}
		t.fillDisks(node)
		t.until(node+" has left the in-sync set", func() bool {
			shard := t.shard()
			return shard.Serving && !slices.Contains(shard.InSync, node)
		})
		refused := t.load.diskErrors.Load()
		t.sitOut(t.Silence)
		t.writesGoOn()
		t.readsGoOn()
		t.expect(t.load.diskErrors.Load() == refused, "writes are refused for a disk, beside two good ones")
		t.makeRoom(node)
	}
}

func allDisksFull(t *trial) {
	kept := []byte(t.load.prefix + "kept")
	t.step("write a key", func() error { return t.load.writer.Set(t.ctx, kept, kept) })
	nodes := []string{t.primary, t.secondary, t.third}
	t.fillDisks(nodes...)
	t.until("a write is refused for the disk", func() bool { return t.load.diskErrors.Load() > 0 })
	t.readsGoOn()

	restartAll(t)
	t.heal()
	t.readsGoOn()
	t.step("try to add a key", func() error {
		err := t.load.writer.Set(t.ctx, []byte(t.load.prefix+"refused"), kept)
		if errors.Is(err, client.ErrDisk) {
			return nil
		}
		return errors.Join(errors.New("it is not refused for the disk"), err)
	})
	t.step("delete the key", func() error {
		existed, err := t.load.writer.Remove(t.ctx, kept)
		if err == nil && !existed {
			return errors.New("it is lost")
		}
		return err
	})
	t.makeRoom(nodes...)
}
