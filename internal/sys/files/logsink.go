package files

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	// writeTimeout is how long a caller waits for its line to be written. It is well within a serving lease.
	writeTimeout = 50 * time.Millisecond
	// maxBacklog bounds the bytes that wait for the output. Further lines are dropped, and counted.
	maxBacklog = 1 << 20
)

// LogSink writes lines in order. While its output keeps up, a line is out when Write returns, so a crash loses none.
// Once the output hangs, one caller waits in vain, and later ones do not wait until it has caught up.
type LogSink struct {
	output io.Writer
	// dropNotice formats the line that says how many lines were dropped.
	dropNotice func(text string) []byte

	mu      sync.Mutex    // guards the rest
	backlog bytes.Buffer  // the lines that drain has not taken yet
	dropped int           // the lines that have been dropped since the last notice
	drained chan struct{} // closed when the backlog is out; nil while no goroutine drains it
	late    bool          // a caller has waited in vain since the backlog was last empty
}

// NewLogSink returns a sink. It passes its own remarks through format, so that they look like the other lines.
func NewLogSink(output io.Writer, format func(text string) []byte) *LogSink {
	return &LogSink{output: output, dropNotice: format}
}

// Write takes whole lines. It never fails, since there would be nowhere to say so.
func (s *LogSink) Write(line []byte) (int, error) {
	drained, late := s.enqueue(line)
	if !late {
		s.await(drained)
	}
	return len(line), nil
}

// enqueue adds a line to the backlog or drops it, and sees to it that a goroutine drains the backlog.
func (s *LogSink) enqueue(line []byte) (drained chan struct{}, late bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.backlog.Len() < maxBacklog {
		s.backlog.Write(line)
	} else {
		s.dropped++
	}
	if s.drained == nil {
		s.drained = make(chan struct{})
		go s.drain()
	}
	return s.drained, s.late
}

func (s *LogSink) await(drained chan struct{}) {
	select {
	case <-drained:
	case <-time.After(writeTimeout):
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.drained == drained {
			s.late = true
		}
	}
}

func (s *LogSink) drain() {
	for {
		lines := s.take()
		if lines == nil {
			return
		}
		_, _ = s.output.Write(lines)
	}
}

// take returns the backlog, or nil once that is empty, which ends the draining.
func (s *LogSink) take() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dropped > 0 {
		notice := fmt.Sprintf("%d lines were dropped, because the log's output hung", s.dropped)
		s.backlog.Write(s.dropNotice(notice))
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
