package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/client"
)

const (
	callersPerTransport = 2
	pace                = 4 * time.Millisecond
	hotKeys             = 4
	// The load moves on to new keys after so many operations. That keeps each history short enough to check,
	// and leaves keys behind whose last write must still be there at the end.
	operationsPerGeneration = 200
)

var kinds = []string{"get", "get", "get", "get", "set", "set", "incr", "incr", "delete"}

// operation is one line of the output. A value of 0 stands for an absent key.
type operation struct {
	Client    int           `json:"client"`
	Transport string        `json:"transport"`
	Name      string        `json:"name"`
	Key       string        `json:"key"`
	Value     int64         `json:"value"`
	Done      bool          `json:"done"`    // a delete has found the key
	Unknown   bool          `json:"unknown"` // a write has failed, and may have been applied
	Error     string        `json:"error"`
	Call      time.Duration `json:"call"`
	Return    time.Duration `json:"return"`
}

// caller does one operation at a time.
type caller struct {
	id        int
	transport string
	client    *client.Client
}

type load struct {
	began    time.Time
	started  atomic.Int64 // operations
	stopping atomic.Bool
	output   sync.Mutex
}

func runLoad(ctx context.Context) error {
	var callers []caller
	for _, transport := range []string{"shm", "tcp"} {
		c, err := dial(ctx, transport)
		if err != nil {
			return err
		}
		defer func() { _ = c.Close() }()
		for range callersPerTransport {
			callers = append(callers, caller{id: len(callers), transport: transport, client: c})
		}
	}

	l := &load{began: time.Now()}
	var running sync.WaitGroup
	for _, c := range callers {
		running.Go(func() { l.work(ctx, c) })
	}
	_, err := io.Copy(io.Discard, os.Stdin)
	l.stopping.Store(true)
	running.Wait()
	l.readEveryKey(ctx, callers[0])
	return err
}

func hotKey(generation int64, index int) string { return fmt.Sprintf("%d-%d", generation, index) }

func (l *load) work(ctx context.Context, c caller) {
	for !l.stopping.Load() {
		number := l.started.Add(1)
		key := hotKey(number/operationsPerGeneration, rand.IntN(hotKeys))
		// The values are far enough apart that increments never turn one into another.
		l.perform(ctx, c, operation{Name: kinds[rand.IntN(len(kinds))], Key: key, Value: number * 1_000_000})
		time.Sleep(pace)
	}
}

func (l *load) readEveryKey(ctx context.Context, c caller) {
	for generation := range l.started.Load()/operationsPerGeneration + 1 {
		for index := range hotKeys {
			l.perform(ctx, c, operation{Name: "get", Key: hotKey(generation, index)})
		}
	}
}

func (l *load) perform(ctx context.Context, c caller, op operation) {
	op.Client = c.id
	op.Transport = c.transport
	op.Call = time.Since(l.began)
	err := op.apply(ctx, c.client)
	op.Return = time.Since(l.began)
	if err != nil {
		op.Error = err.Error()
		op.Unknown = errors.Is(err, client.ErrOutcomeUnknown)
	}

	l.output.Lock()
	defer l.output.Unlock()
	_ = json.NewEncoder(os.Stdout).Encode(op) // if the test has gone, SIGPIPE ends this program
}

func (op *operation) apply(ctx context.Context, c *client.Client) (err error) {
	key := []byte(op.Key)
	switch op.Name {
	case "get":
		op.Value, err = getNumber(ctx, c, key)
	case "set":
		err = c.Set(ctx, key, strconv.AppendInt(nil, op.Value, 10))
	case "incr":
		op.Value, err = c.Incr(ctx, key, 1)
	case "delete":
		op.Done, err = c.Remove(ctx, key)
	}
	return err
}

func getNumber(ctx context.Context, c *client.Client, key []byte) (int64, error) {
	value, err := c.Get(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(string(value), 10, 64)
}
