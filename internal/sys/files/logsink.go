package files

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	// patience is how long a caller waits for its line to be written. It is well within a serving lease.
	patience = 50 * time.Millisecond
	// maxBacklog bounds the bytes that wait for the output. Further lines are dropped, and counted.
	maxBacklog = 1 << 20
)

// LogSink writes lines in order. While its output keeps up, a line is out when Write returns, so a crash loses none.
type LogSink struct {
	output io.Writer
	// dropNotice returns the line that stands for some that were dropped.
	dropNotice func(text string) []byte

	mu      sync.Mutex
	backlog bytes.Buffer
	dropped int
	drained chan struct{} // closed when the backlog is out; nil while nothing is being written
	late    bool          // a caller has waited in vain since the backlog was last empty
}

// NewLogSink returns a sink. It passes its own remarks through format, so that they look like the other lines.
func NewLogSink(output io.Writer, format func(text string) []byte) *LogSink {
	return &LogSink{output: output, dropNotice: format}
}

// Write takes whole lines. It never fails, since there would be nowhere to say so.
func (s *LogSink) Write(line []byte) (int, error) {
	s.mu.Lock()
	if s.backlog.Len() < maxBacklog {
		s.backlog.Write(line)
	} else {
		s.dropped++
	}
	if s.drained == nil {
		s.drained = make(chan struct{})
		go s.drain()
	}
	drained := s.drained
	late := s.late
	s.mu.Unlock()

	if !late {
		s.await(drained)
	}
	return len(line), nil
}

func (s *LogSink) await(drained chan struct{}) {
	select {
	case <-drained:
	case <-time.After(patience):
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.drained == drained {
			s.late = true
		}
	}
}

func (s *LogSink) drain() {
	for lines := s.take(); lines != nil; lines = s.take() {
		_, _ = s.output.Write(lines)
	}
}

// take returns the backlog, or nil once that is empty, which ends the draining.
func (s *LogSink) take() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dropped > 0 {
		s.backlog.Write(s.dropNotice(fmt.Sprintf("%d lines were dropped, because the log's output hung", s.dropped)))
		s.dropped = 0
	}
	if s.backlog.Len() == 0 {
		close(s.drained)
		s.drained = nil
		s.late = false
		return nil
	}
	lines := s.backlog.Bytes()
	s.backlog = bytes.Buffer{}
	return lines
}
