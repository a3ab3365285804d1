package netpoll

import (
	"iter"
	"sync"
)

// Pollers is a fixed number of pollers, over which sessions are spread.
type Pollers struct {
	all     []*poller
	running sync.WaitGroup
}

// Open starts the pollers. The caller must call Close even if it fails.
func (ps *Pollers) Open(count int) error {
	for range count {
		p, err := newPoller()
		if err != nil {
			return err
		}
		ps.all = append(ps.all, p)
		ps.running.Go(p.run)
	}
	return nil
}

// Start runs a session until it first waits for input, and leaves the rest to the poller that id chooses. The session
// must call [Socket.Block] before it releases its socket and returns.
func (ps *Pollers) Start(id int64, socket *Socket, session func()) {
	socket.resume, _ = iter.Pull(func(suspend func(waitReason) bool) {
		socket.suspend = suspend
		session()
	})
	p := ps.all[int(id)%len(ps.all)]
	p.runDetached(socket)
}

// Close stops the pollers, and waits for them. All sessions must have ended.
func (ps *Pollers) Close() {
	for _, p := range ps.all {
		p.stop()
	}
	ps.running.Wait()
}
