package bench

import (
	"sync"
	"sync/atomic"
	"time"
)

const progressInterval = 200 * time.Millisecond

// phase is a number of operations that goroutines share out among themselves, piece by piece.
type phase struct {
	name     string
	workers  int
	total    int
	piece    int
	limit    time.Duration // ends the phase early, unless it is 0
	progress Progress
}

// pieceFunc performs the operations from one index up to another, for the worker with some number.
type pieceFunc func(worker, from, to int) error

// dispatcher is what the workers of a phase share.
type dispatcher struct {
	// next is the first operation that no worker has taken. A worker finishes each piece that it takes, so at the end
	// this is also the number of operations done, unless it is past the total.
	next    atomic.Int64
	stop    atomic.Bool
	failure atomic.Pointer[error] // the first
}

// run times the phase. It stops at the first error.
func (p *phase) run(perform pieceFunc) (Rate, error) {
	var d dispatcher
	var workers sync.WaitGroup
	began := time.Now()
	if p.limit > 0 {
		timer := time.AfterFunc(p.limit, func() { d.stop.Store(true) })
		defer timer.Stop()
	}
	for worker := range p.workers {
		workers.Go(func() { p.work(&d, worker, perform) })
	}
	// A goroutine of its own takes the time, so that a slow report of progress does not add to it.
	took := make(chan float64)
	go func() {
		workers.Wait()
		took <- time.Since(began).Seconds()
	}()

	done := func() int { return min(int(d.next.Load()), p.total) }
	for {
		select {
		case <-time.After(progressInterval):
			p.progress(p.name, done(), p.total)
		case seconds := <-took:
			if err := d.failure.Load(); err != nil {
				return Rate{}, *err
			}
			return Rate{Ops: done(), Seconds: seconds, OpsPerSecond: float64(done()) / seconds}, nil
		}
	}
}

func (p *phase) work(d *dispatcher, worker int, perform pieceFunc) {
	mustGoOn := worker == 0 // However short the limit is, one piece gets done.
	for mustGoOn || !d.stop.Load() {
		mustGoOn = false
		end := int(d.next.Add(int64(p.piece)))
		from := end - p.piece
		if from >= p.total {
			return
		}
		if err := perform(worker, from, min(end, p.total)); err != nil {
			d.failure.CompareAndSwap(nil, new(err))
			d.stop.Store(true)
		}
	}
}
