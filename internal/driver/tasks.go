package driver

import (
	"context"
	"sync"
)

// taskGroup is the goroutines that a client runs in the background, and that its Close waits for.
type taskGroup struct {
	// ctx ends when the client is closed.
	ctx    context.Context
	cancel context.CancelFunc

	// mu keeps maybeStart from adding a task once stop has begun to wait.
	mu      sync.Mutex
	running sync.WaitGroup
}

func newTaskGroup() *taskGroup {
	ctx, cancel := context.WithCancel(context.Background())
	return &taskGroup{ctx: ctx, cancel: cancel}
}

// start runs a task. Only Dial and other tasks may call it, since stop cannot return while they run.
func (g *taskGroup) start(task func()) { g.running.Go(task) }

// maybeStart runs a task unless the client has been closed. Any goroutine may call it.
func (g *taskGroup) maybeStart(task func()) (started bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.stopped() {
		return false
	}
	g.running.Go(task)
	return true
}

func (g *taskGroup) stopped() bool { return g.ctx.Err() != nil }

// stop tells all tasks to end, and waits for them.
func (g *taskGroup) stop() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.running.Wait()
}
