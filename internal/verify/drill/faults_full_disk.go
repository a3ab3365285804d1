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

func fullDisk(t *trial) {
	serveAroundFullDisk(t, t.primary)

	secondary := t.secondary
	if t.observer.shard().Primary == secondary {
		secondary = t.third
	}
	serveAroundFullDisk(t, secondary)
}

// serveAroundFullDisk fills one node's disk for a while. The two other copies must go on without it.
func serveAroundFullDisk(t *trial, node string) {
	fillDisks(t, node)
	t.waitUntil(node+" has left the in-sync set", func() bool {
		shard := t.observer.shard()
		return shard.Serving && !slices.Contains(shard.InSync, node)
	})
	refusals := &t.load.recorder.diskErrors
	before := refusals.Load()
	t.wait(t.config.Silence)
	t.traffic.awaitWrite()
	t.traffic.awaitRead()
	t.expect(refusals.Load() == before, "writes are refused for a disk, beside two good ones")
	makeRoom(t, node)
}

// allDisksFull checks that a full cluster refuses new data, but can restart, be read, and be freed by deleting.
func allDisksFull(t *trial) {
	key := []byte(t.load.keyNamed("kept"))
	t.step("write a key", func() error { return t.load.writer.Set(t.ctx, key, key) })
	fillDisks(t, t.nodes()...)
	t.waitUntil("a write is refused for the disk", func() bool { return t.load.recorder.diskErrors.Load() > 0 })
	t.traffic.awaitRead()

	restartAll(t)
	t.heal()
	t.traffic.awaitRead()
	t.step("try to add a key", func() error {
		err := t.load.writer.Set(t.ctx, []byte(t.load.keyNamed("refused")), key)
		if errors.Is(err, client.ErrDisk) {
			return nil
		}
		return errors.Join(errors.New("it is not refused for the disk"), err)
	})
	t.step("delete the key", func() error {
		existed, err := t.load.writer.Remove(t.ctx, key)
		if err == nil && !existed {
			return errors.New("it is lost")
		}
		return err
	})
	makeRoom(t, t.nodes()...)
}

func fillerPath(t *trial, node string) string {
	return filepath.Join(t.observer.node(node).Data, "filler")
}

// fillDisks takes the last byte of some nodes' disks, and waits until the status says so.
func fillDisks(t *trial, nodes ...string) {
	for _, node := range nodes {
		t.excuses.refuseWrites()
		t.step("fill the disk of "+node, func() error { return writeUntilFull(fillerPath(t, node)) })
	}
	for _, node := range nodes {
		namesDisk := func(problem string) bool {
			dir := t.observer.node(node).Data
			return strings.HasPrefix(problem, node+": disk full") && strings.Contains(problem, dir)
		}
		t.waitUntil("the status names the disk of "+node, func() bool {
			return slices.ContainsFunc(t.observer.status().Problems, namesDisk)
		})
	}
}

// writeUntilFull writes a file until its file system has no room left.
func writeUntilFull(path string) error {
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
func makeRoom(t *trial, nodes ...string) {
	for _, node := range nodes {
		ended, message := t.cluster.scratch().Ended(node)
		t.expect(!ended, "%s has died: %s", node, message)
		t.step("make room on "+node, func() error { return os.Remove(fillerPath(t, node)) })
	}
	t.waitUntil("the cluster is healthy", func() bool { return t.observer.status().Healthy })
	t.traffic.awaitWrite()
}
