package persist

import (
	"sync/atomic"
	"time"
)

const (
	// checkpointBytesPerLogByte is how much faster than the log an overdue checkpoint must be written.
	checkpointBytesPerLogByte = 4
	// maxPacingWait keeps a paced disk from being taken for one that hangs.
	maxPacingWait = 300 * time.Millisecond
	pacingPoll    = time.Millisecond
)

// pace slows the log once it has made a checkpoint overdue, so that writers cannot outrun that and fill the disk with
// garbage.
type pace struct {
	// binding is set while a piece is being read and written, but not while it waits for the writer.
	binding atomic.Bool
	credit  atomic.Int64 // the bytes that the log may write
}

// bind lets the log write so many bytes, and then only what the checkpoint earns it.
func (p *pace) bind(headroom int64) {
	p.credit.Store(max(headroom, 0))
	p.binding.Store(true)
}

func (p *pace) release() { p.binding.Store(false) }

func (p *pace) earn(checkpointBytes int) {
	p.credit.Add(int64(checkpointBytes / checkpointBytesPerLogByte))
}

// await holds the writer, which has written so many bytes, until the checkpoint has made up for them.
func (p *pace) await(written int64) {
	if !p.binding.Load() {
		return
	}
	p.credit.Add(-written)
	deadline := time.Now().Add(maxPacingWait)
	for p.credit.Load() < 0 && p.binding.Load() && time.Now().Before(deadline) {
		time.Sleep(pacingPoll)
	}
}
