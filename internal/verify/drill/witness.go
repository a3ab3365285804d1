package drill

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// Witness is a reader in a process of its own, which a drill can pause or put into a namespace. It reads
// the key until its input ends, and prints each read as JSON.
func Witness(ctx context.Context, addr, keyspace, key string, pause time.Duration) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel()
	}()
	c, err := client.Dial(ctx, []string{addr}, client.WithKeyspace(keyspace), client.WithTimeout(time.Minute))
	if err != nil {
		return err
	}
	for out := json.NewEncoder(os.Stdout); ctx.Err() == nil; time.Sleep(pause) {
		op := history.Op{Client: witnessClient, Key: key, Call: now()}
		op.Value, err = readNumber(ctx, c, key)
		if err == nil {
			op.Return = now()
			if err := out.Encode(testimony{op, c.Stats().Reads.OneSided()}); err != nil {
				return err
			}
		}
	}
	return c.Close()
}

type testimony struct {
	history.Op
	OneSided uint64 `json:"one_sided"`
}

type witness struct {
	process         *os.Process
	reads, oneSided atomic.Uint64
}

// startWitness adds a witness's reads to the history, and waits until it has done some.
func (t *trial) startWitness(enter []string, key string, pause time.Duration) *witness {
	w := &witness{}
	if t.err != nil {
		return w
	}
	self, _ := os.Executable()
	args := slices.Concat(enter, []string{self, "drill-witness", t.node(t.primary).Addr, t.keyspace, key, pause.String()})
	cmd := exec.CommandContext(t.ctx, args[0], args[1:]...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	t.err = errors.Join(inErr, outErr, cmd.Start())
	if t.err != nil {
		return w
	}
	w.process = cmd.Process
	ended := make(chan error, 1)
	go func() {
		for decoder := json.NewDecoder(out); ; w.reads.Add(1) {
			var said testimony
			if decoder.Decode(&said) != nil {
				ended <- cmd.Wait()
				return
			}
			t.load.record(&said.Op)
			w.oneSided.Store(said.OneSided)
		}
	}()
	t.cleanUps = append(t.cleanUps, func() {
		_ = w.process.Signal(syscall.SIGCONT)
		_ = in.Close()
		if err := <-ended; err != nil {
			t.err = errors.Join(t.err, fmt.Errorf("the witness failed: %w: %s", err, complaints.String()))
		}
	})
	t.until("the witness reads", func() bool {
		return len(ended) > 0 || w.oneSided.Load() > 10 || w.reads.Load() > 100 // over TCP
	})
	t.expect(len(ended) == 0, "the witness has ended")
	return w
}

func (t *trial) pause(w *witness) {
	if t.err == nil {
		t.err = w.process.Signal(syscall.SIGSTOP)
	}
}

// resume waits until the witness has read again.
func (t *trial) resume(w *witness) {
	reads := w.reads.Load()
	if t.err == nil {
		t.err = w.process.Signal(syscall.SIGCONT)
	}
	t.until("the paused reader reads again", func() bool { return w.reads.Load() > reads+2 })
}
