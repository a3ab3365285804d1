//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

const loadKeyspace = "load"

var kindsByName = map[string]history.Kind{
	"get": history.Get, "set": history.Set, "incr": history.Incr, "delete": history.Delete,
}

// operation is a line of the output of `app load`.
type operation struct {
	history.Op
	Name      string `json:"name"`
	Transport string `json:"transport"`
	Error     string `json:"error"`
}

// load is a running `app load`, and the operations that it has reported.
type load struct {
	t     *testing.T
	input io.Closer
	ended chan struct{}
	err   error // of the process, once it has ended

	mu         sync.Mutex
	operations []operation
}

func startLoad(s *shell, b *build) *load {
	t := s.t
	cmd := s.withToken(adminToken).command(t.Context(), b.app, "-addr", s.addrs, "-keyspace", loadKeyspace, "load")
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	lines, err := cmd.StdoutPipe()
	require.NoError(t, err)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	require.NoError(t, cmd.Start())

	l := &load{t: t, input: input, ended: make(chan struct{})}
	go l.collect(cmd, lines)
	t.Cleanup(func() {
		<-l.ended // the end of the test's context has killed it
		if stderr.Len() > 0 {
			t.Logf("the load: %s", &stderr)
		}
	})
	l.awaitProgress()
	return l
}

func (l *load) collect(cmd *exec.Cmd, lines io.Reader) {
	defer close(l.ended)
	decoder := json.NewDecoder(lines)
	for decoder.More() {
		var op operation
		if err := decoder.Decode(&op); err != nil {
			l.err = errors.Join(err, cmd.Process.Kill())
			break
		}
		op.Kind = kindsByName[op.Name]
		l.mu.Lock()
		l.operations = append(l.operations, op)
		l.mu.Unlock()
	}
	l.err = errors.Join(l.err, cmd.Wait())
}

func (l *load) reported() []operation {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.operations
}

// awaitProgress waits until a good number of further operations have succeeded on each transport.
func (l *load) awaitProgress() {
	const enough = 150
	before := len(l.reported())
	testkit.Until(l.t, "the load makes progress", func() bool {
		require.False(l.t, isClosed(l.ended), "the load has exited")
		succeeded := map[string]int{}
		for _, op := range l.reported()[before:] {
			if op.Error == "" {
				succeeded[op.Transport]++
			}
		}
		return min(succeeded["shm"], succeeded["tcp"]) >= enough
	})
}

// finish ends the load, which then reads every key once more, and checks that its history is linearizable.
// It returns the operations that failed.
func (l *load) finish() (failed []operation) {
	l.awaitProgress()
	require.NoError(l.t, l.input.Close())
	testkit.Until(l.t, "the load has ended", func() bool { return isClosed(l.ended) })
	require.NoError(l.t, l.err)

	var effective []history.Op
	for _, op := range l.reported() {
		if op.Error != "" {
			failed = append(failed, op)
		}
		if op.Error == "" || op.Unknown {
			effective = append(effective, op.Op)
		}
	}
	for _, breach := range history.Check(effective, false) {
		l.t.Errorf("%v: %v", breach, breach.Ops)
	}
	l.t.Logf("checked %d operations, of which %d failed", len(l.reported()), len(failed))
	return failed
}

func isClosed(channel chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}
