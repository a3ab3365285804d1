package drill

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/client"
)

// background runs work again and again with a client of its own, until the trial is cleaned up.
func (t *trial) background(goroutines int, work func(*client.Client)) {
	if t.err != nil {
		return
	}
	var c *client.Client
	c, t.err = t.dial()
	if t.err != nil {
		return
	}
	ctx, cancel := context.WithCancel(t.ctx)
	var tasks sync.WaitGroup
	for range goroutines {
		tasks.Go(func() {
			for ctx.Err() == nil {
				work(c)
			}
		})
	}
	t.cleanUps = append(t.cleanUps, func() {
		cancel()
		if t.err != nil {
			t.load.cancel()
		}
		tasks.Wait()
		_ = c.Close()
	})
}

// stream overwrites some keys in turn with large values and reads them back. It returns the count of writes.
func (t *trial) stream(name string, keys, size int, pause time.Duration) *atomic.Int64 {
	var written atomic.Int64
	t.background(1, func(c *client.Client) {
		key := fmt.Sprint(t.load.prefix, name, written.Load()%int64(keys))
		if t.load.setLarge(c, key, size) {
			written.Add(1)
			t.load.read(c, key)
		}
		time.Sleep(pause)
	})
	return &written
}

func largeValues(t *trial) {
	var written *atomic.Int64
	t.step("stream 16 MiB values", func() error {
		written = t.stream("large", 2, client.MaxValueSize, 0)
		return nil
	})
	t.sitOut(t.Hold)
	t.until("some have been written", func() bool { return written.Load() >= 4 })
	t.cleanUp()
	t.undisturbed()
	if t.err == nil {
		t.note("%d were written and read", written.Load())
	}
}

func busyCores(t *trial) {
	t.step("saturate the cores", func() error {
		for range runtime.NumCPU() {
			spinner := exec.Command("sh", "-c", "while :; do :; done")
			spinner.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
			if err := spinner.Start(); err != nil {
				return err
			}
			t.cleanUps = append(t.cleanUps, func() {
				_ = spinner.Process.Kill()
				_ = spinner.Wait()
			})
		}
		return nil
	})
	t.background(50, func(c *client.Client) {
		key := fmt.Append(nil, "filler", rand.IntN(100_000))
		_ = c.Set(t.load.ctx, key, key) // only for the work that it makes
	})
	t.sitOut(t.Hold)
	t.cleanUp()
	t.undisturbed()
}

// pausedClient has the witness read a value so large that a pause mostly finds it copying.
func pausedClient(t *trial) {
	const size, pauses = 1 << 20, 25
	key := t.load.prefix + "large"
	other := t.load.prefix + "other"
	t.load.setLarge(t.load.writer, key, size)
	w := t.startWitness(nil, key, 0)
	t.step("pause a reader again and again", func() error {
		for i := 0; i < pauses && t.err == nil; i++ {
			t.pause(w)
			// An item that nobody has asked the primary for has no lease, and the next takes its memory.
			for _, k := range []string{key, other, other, key}[:2+i%3] {
				t.load.setLarge(t.load.writer, k, size)
			}
			t.resume(w)
		}
		return nil
	})
}
