package persist

import (
	"sync/atomic"
	"time"
)

const (
	// checkpointBytesPerLogByte is how much faster than the log an overdue checkpoint must be written.
	checkpointBytesPerLogByte = 4
	// maxThrottleWait keeps a throttled disk from being taken for one that hangs.
	maxThrottleWait = 300 * time.Millisecond
	throttlePoll    = time.Millisecond
)

// throttle slows the log while a checkpoint is overdue, so that writers cannot outrun the checkpoint and fill the disk
// with garbage. The checkpointer earns credit, and the writer spends it.
type throttle struct {
	// engaged is set while a piece is being read and written. It is clear while the piece waits for the writer, since
	// each would otherwise wait for the other.
	engaged atomic.Bool
	// credit is how many bytes the log may still write.
	credit atomic.Int64
}

// engage lets the log write headroom bytes, and beyond those only what the checkpoint earns for it.
func (t *throttle) engage(headroom int64) {
	t.credit.Store(max(headroom, 0))
	t.engaged.Store(true)
}

func (t *throttle) release() { t.engaged.Store(false) }

func (t *throttle) earn(checkpointBytes int) {
	t.credit.Add(int64(checkpointBytes / checkpointBytesPerLogByte))
}

// await holds the writer until the checkpoint has made up for the bytes that were just written.
func (t *throttle) await(written int64) {
	if !t.engaged.Load() {
		return
	}
	t.credit.Add(-written)
	deadline := time.Now().Add(maxThrottleWait)
	for t.credit.Load() < 0 && t.engaged.Load() && time.Now().Before(deadline) {
		time.Sleep(throttlePoll)
	}
}
