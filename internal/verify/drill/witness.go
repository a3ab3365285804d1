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

// Witness is a reader in a process of its own, which a drill can pause or put into a namespace. It reads the key until
// its input ends, and prints each read as JSON.
func Witness(ctx context.Context, addr, keyspace, key string, pause time.Duration) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel()
	}()
	db, err := client.Dial(ctx, []string{addr}, client.WithKeyspace(keyspace), client.WithTimeout(time.Minute))
	if err != nil {
		return err
	}

	out := json.NewEncoder(os.Stdout)
	for ctx.Err() == nil {
		op := history.Op{Client: witnessClient, Key: key, Call: now()}
		op.Value, err = readNumber(ctx, db, key)
		if err == nil {
			op.Return = now()
			read := witnessedRead{Op: op, OneSided: db.Stats().Reads.OneSided()}
			if err := out.Encode(read); err != nil {
				return err
			}
		}
		time.Sleep(pause)
	}
	return db.Close()
}

// witnessedRead is one line of a witness's output.
type witnessedRead struct {
	history.Op
	// OneSided is how many of the witness's reads so far were one-sided.
	OneSided uint64 `json:"one_sided"`
}

// witness is the drill's handle on a process that runs Witness.
type witness struct {
	script  *script
	process *os.Process // nil if the script had failed before it could start
	ended   chan error  // gets the outcome of the process

	reads         atomic.Uint64
	oneSidedReads atomic.Uint64
}

// startWitness starts a witness that reads a key from the primary until the clean-up, and waits until it is warm. Its
// reads become part of the history. The wrapper, if there is one, is a command to run it under, such as nsenter.
func startWitness(t *trial, wrapper []string, key string, pause time.Duration) *witness {
	w := &witness{script: t.script, ended: make(chan error, 1)}
	if t.failed() {
		return w
	}
	self, _ := os.Executable()
	addr := t.observer.node(t.primary).Addr
	args := slices.Concat(wrapper, []string{self, "drill-witness", addr, t.keyspace.Name, key, pause.String()})
	t.check(w.start(args, &t.load.recorder))

	t.waitUntil("the witness reads", func() bool { return w.hasEnded() || w.isWarm() })
	t.expect(!w.hasEnded(), "the witness has ended")
	return w
}

func (w *witness) start(args []string, recorder *recorder) error {
	cmd := exec.CommandContext(w.script.ctx, args[0], args[1:]...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	w.process = cmd.Process

	go func() {
		w.recordReads(stdout, recorder)
		w.ended <- cmd.Wait()
	}()
	w.script.onCleanUp(func() {
		_ = w.process.Signal(syscall.SIGCONT)
		_ = stdin.Close()
		if err := <-w.ended; err != nil {
			failure := fmt.Errorf("the witness failed: %w: %s", err, stderr.String())
			w.script.err = errors.Join(w.script.err, failure)
		}
	})
	return nil
}

// recordReads returns when the witness's output ends.
func (w *witness) recordReads(output io.Reader, recorder *recorder) {
	decoder := json.NewDecoder(output)
	for {
		var read witnessedRead
		if err := decoder.Decode(&read); err != nil {
			return
		}
		recorder.add(read.Op)
		w.oneSidedReads.Store(read.OneSided)
		w.reads.Add(1)
	}
}

func (w *witness) hasEnded() bool { return len(w.ended) > 0 }

// isWarm reports whether the witness reads one-sidedly, or has read so often that it never will, as over TCP.
func (w *witness) isWarm() bool { return w.oneSidedReads.Load() > 10 || w.reads.Load() > warmReads }

func (w *witness) pause() { w.signal(syscall.SIGSTOP) }

// resume waits until the witness has read again.
func (w *witness) resume() {
	before := w.reads.Load()
	w.signal(syscall.SIGCONT)
	// The next two reads may have begun before the pause.
	w.script.waitUntil("the paused reader reads again", func() bool { return w.reads.Load() > before+2 })
}

func (w *witness) signal(signal syscall.Signal) {
	if !w.script.failed() {
		w.script.check(w.process.Signal(signal))
	}
}
