package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// lockedSize is so large that a pause often finds the writer of such a value holding the item's lock.
const lockedSize = 256 << 10

// Overwrite overwrites a key until it is killed. It is the writer that a drill can pause.
func Overwrite(ctx context.Context, addr, keyspace, key string) error {
	db, err := client.Dial(ctx, []string{addr},
		client.WithKeyspace(keyspace), client.WithTimeout(time.Hour), client.WithDirectSet(true))
	if err != nil {
		return err
	}
	value := history.EncodeValue(2, lockedSize)
	other := history.EncodeValue(1, lockedSize)
	for {
		interrupted := ctx.Err()
		setErr := db.Set(ctx, []byte(key), value)
		if err := cmp.Or(interrupted, setErr); err != nil && !errors.Is(err, client.ErrOutcomeUnknown) {
			return err
		}
		value, other = other, value
	}
}

// directSet stalls a direct SET while it holds an item's lock. The primary must drop the key, and set the item's memory
// aside until the writer has gone on or died: otherwise the rest of the write would land in another item.
func directSet(t *trial) {
	key := t.load.keyNamed("locked")
	writer := startOverwriter(t, key)
	for round, ending := range []syscall.Signal{syscall.SIGCONT, syscall.SIGKILL} {
		pauseWithLock(t, writer, key)
		neighbours := writeNeighbours(t, round)
		t.step(fmt.Sprint("the writer is ", ending), func() error {
			_ = writer.Signal(ending)
			return nil
		})
		t.waitUntil("the memory is free again", func() bool { return memorySetAside(t) == 0 })
		t.wait(t.config.Lease / 2)
		for _, neighbour := range neighbours {
			t.load.get(t.load.reader, neighbour)
		}
	}

	t.operator.alter("split the shard", cluster.Keyspace{MinShards: 2})
	directSets := func() uint64 { return t.load.writer.Stats().DirectSets }
	before := directSets()
	t.waitUntil("direct SETs go on", func() bool { return directSets() > before })
	t.noteFinding("%d of the load's writes were direct", directSets())
}

// startOverwriter runs Overwrite in a process of its own. It returns nil if the script has failed.
func startOverwriter(t *trial, key string) *os.Process {
	self, _ := os.Executable()
	cmd := exec.Command(self, "drill-scribbler", t.observer.node(t.primary).Addr, t.keyspace.Name, key)
	t.step("start a writer", func() error { return startChild(t.script, cmd) })
	return cmd.Process
}

// pauseWithLock pauses the writer again and again, until a pause finds it holding the lock. That shows when a read
// waits for a lease, finds the key gone, and memory has been set aside.
func pauseWithLock(t *trial, writer *os.Process, key string) {
	written := false
	t.waitUntil("the writer is paused with the lock", func() bool {
		_ = writer.Signal(syscall.SIGSTOP)
		began := now()
		for range 2 { // The first read may be faster than the signal.
			number, err := readNumber(t.ctx, t.load.reader, key)
			t.expect(err == nil && number != torn, "a read gave %d: %v", number, err)
			if t.failed() {
				return true
			}
			took := now() - began
			if number != history.Absent {
				written = true
			} else if written && took >= t.config.Lease && memorySetAside(t) > 0 {
				t.noteFinding("a key whose writer had stalled was gone after %v", took.Round(time.Millisecond))
				return true
			}
		}
		_ = writer.Signal(syscall.SIGCONT)
		return false
	})
}

// writeNeighbours writes new items of the locked item's size, which would take its memory if that were free.
func writeNeighbours(t *trial, round int) (keys []string) {
	const neighbours = 4
	for i := range neighbours {
		key := t.load.keyNamed(fmt.Sprint("near", round, i))
		t.load.set(t.load.writer, key, lockedSize)
		keys = append(keys, key)
	}
	return keys
}

func memorySetAside(t *trial) int64 {
	usage, err := t.load.writer.Usage(t.ctx)
	t.check(err)
	return usage.SetAside
}
