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

const (
	directFault = "direct-set"
	// Values are so large that a pause often finds their writer with the lock.
	lockedSize = 256 << 10
	neighbours = 4
)

// Scribble overwrites a key until it is killed. It is the writer that a drill can pause.
func Scribble(ctx context.Context, addr, keyspace, key string) error {
	c, err := client.Dial(ctx, []string{addr}, client.WithKeyspace(keyspace), client.WithTimeout(time.Hour), client.WithDirectSet(true))
	values := [][]byte{history.EncodeValue(1, lockedSize), history.EncodeValue(2, lockedSize)}
	for err == nil || errors.Is(err, client.ErrOutcomeUnknown) {
		values[0], values[1] = values[1], values[0]
		err = cmp.Or(ctx.Err(), c.Set(ctx, []byte(key), values[0]))
	}
	return err
}

func (t *trial) startScribbler(key string) (signal func(syscall.Signal)) {
	self, _ := os.Executable()
	cmd := exec.Command(self, "drill-scribbler", t.node(t.primary).Addr, t.keyspace, key)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	t.step("start a writer", cmd.Start)
	if t.err != nil {
		return func(syscall.Signal) {}
	}
	t.cleanUps = append(t.cleanUps, func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return func(s syscall.Signal) { _ = cmd.Process.Signal(s) }
}

func (t *trial) setAside() int64 {
	usage, err := t.load.writer.Usage(t.ctx)
	t.err = cmp.Or(t.err, err)
	return usage.SetAside
}

// catch pauses the writer again and again, until it is with the lock. The primary then has to drop the key,
// and set its memory aside.
func (t *trial) catch(key string, signal func(syscall.Signal)) {
	written := false
	t.until("the writer is paused with the lock", func() bool {
		signal(syscall.SIGSTOP)
		began := now()
		for range 2 { // the first may be sooner than the signal
			number, err := readNumber(t.ctx, t.load.reader, key)
			t.expect(err == nil && number != torn, "a read gave %d: %v", number, err)
			if t.err != nil {
				return true
			}
			if took := now() - began; number == history.Absent && written && took >= t.Lease && t.setAside() > 0 {
				t.find("a key whose writer had stalled was gone after %v", took.Round(time.Millisecond))
				return true
			}
			written = written || number != history.Absent
		}
		signal(syscall.SIGCONT)
		return false
	})
}

func directSet(t *trial) {
	key := t.load.prefix + "locked"
	signal := t.startScribbler(key)
	for round, end := range []syscall.Signal{syscall.SIGCONT, syscall.SIGKILL} {
		t.catch(key, signal)
		// New items of that size would take its memory, were it free.
		var others []string
		for i := range neighbours {
			others = append(others, fmt.Sprint(t.load.prefix, "near", round, i))
			t.load.setLarge(t.load.writer, others[i], lockedSize)
		}
		t.step(fmt.Sprint("the writer is ", end), func() error { signal(end); return nil })
		t.until("the memory is free again", func() bool { return t.setAside() == 0 })
		t.sitOut(t.Lease / 2)
		for _, other := range others {
			t.load.read(t.load.reader, other)
		}
	}
	t.step("split the shard", func() error {
		_, err := t.control(t.ctx).Alter(t.ctx, cluster.Keyspace{Name: t.keyspace, MinShards: 2})
		return err
	})
	if t.err == nil {
		before := t.load.writer.Stats().DirectSets
		t.until("direct SETs go on", func() bool { return t.load.writer.Stats().DirectSets > before })
		t.find("%d of the load's writes were direct", t.load.writer.Stats().DirectSets)
	}
}
