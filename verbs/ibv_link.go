//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// ibvLink is a reliable queue pair. Control frames stay on the TCP socket of the handshake, which also tells at once
// when the peer's process is gone: an idle queue pair would not.
//
// The handshake's goroutine creates it (ibv_create.go). Once it has started, its own goroutine watches for the device's
// events, and in the end destroys it.
type ibvLink struct {
	stream          // for control frames
	sends    sender // has a lock, since any goroutine may post and poll
	receives receiver

	// These do not change once the link has started.
	conn       *Conn
	endpoint   *endpoint
	device     capabilities
	protection *protection
	channel    *C.struct_ibv_comp_channel // has the events of both completion queues
	events     *os.File                   // the channel's descriptor, for the Go runtime to wait on

	// memoryWindows are bound to the queue pair, and go with it. sends.mu guards the list.
	memoryWindows []*memoryWindow
}

func (l *ibvLink) start(c *Conn, socket net.Conn) {
	l.conn = c
	c.link = l
	l.stream.start(c, socket)
	handle := func(h header, payload []byte) error { return c.handleControl(h, payload, noFD) }
	go l.readUntilEnd(c, socket, handle)
	go func() {
		err := l.watch()
		_ = c.fail(err)
		l.destroy()
		c.settle(true) // Without the queue pair, the adapter does nothing more for this peer.
	}()
}

// watch handles completions as the device reports them, until there is an error or the link is closed.
func (l *ibvLink) watch() (err error) {
	found := make([]C.struct_hydra_completion, C.HYDRA_BATCH)
	sendEvent := new(C.int)
	waitErr := whenReadable(l.events, func() bool {
		err = l.handleEvents(found, sendEvent)
		return err != nil
	})
	return errors.Join(err, waitErr)
}

// handleEvents takes all events from the channel. Its arguments are room for results, which C would otherwise make it
// allocate each time.
func (l *ibvLink) handleEvents(found []C.struct_hydra_completion, sendEvent *C.int) error {
	count := C.hydra_take_events(l.channel, l.receives.cq, &found[0], sendEvent)
	if *sendEvent != 0 {
		err := l.sends.handleEvent()
		if err != nil {
			return err
		}
	}
	for {
		if count < 0 {
			return pollError(count)
		}
		err := l.receives.ringDoorbells(l.conn, found[:count])
		if err != nil || count < C.HYDRA_BATCH {
			return err
		}
		count = C.hydra_poll(l.receives.cq, &found[0])
	}
}

// pollError explains a negative result of hydra_poll.
func pollError(count C.int) error { return fmt.Errorf("ibv_poll_cq: %w", unix.Errno(-count)) }

func completionError(status C.uint32_t) error {
	switch status {
	case C.IBV_WC_SUCCESS:
		return nil
	case C.IBV_WC_REM_ACCESS_ERR, C.IBV_WC_REM_INV_REQ_ERR:
		return ErrAccess
	default:
		return fmt.Errorf("connection lost: %s", C.GoString(C.ibv_wc_status_str(C.enum_ibv_wc_status(status))))
	}
}

func (l *ibvLink) post(q *Queue, ops []Op) error { return l.sends.stageAll(q, ops, true) }

func (l *ibvLink) poll() {
	_, err := l.sends.maybeReap()
	if err != nil {
		_ = l.conn.fail(err)
	}
}

func (l *ibvLink) stopPolling() {
	err := l.sends.stopPolling()
	if err != nil {
		_ = l.conn.fail(err)
	}
}

func (l *ibvLink) describe(r *Region, a *attachment) (fd int, err error) {
	r.checkHeldOpen() // A registration after Revoke would open the region again.
	a.Address = mem.Address(r.Bytes())
	a.RKey, err = r.registrations.keyFor(r, l)
	return noFD, err
}

// close ends watch, whose goroutine then destroys the link.
func (l *ibvLink) close() {
	l.stream.close()
	go l.events.Close() //nolint:errcheck // closing waits for watch, which may be the caller
}

// destroy frees as much as create has made, each thing before what it depends on.
func (l *ibvLink) destroy() {
	l.sends.mu.Lock()
	defer l.sends.mu.Unlock()
	for _, w := range l.memoryWindows {
		w.free()
	}
	if l.sends.qp != nil {
		C.rdma_disconnect(l.endpoint.id)
		C.rdma_destroy_qp(l.endpoint.id)
		l.sends.qp = nil
	}
	l.sends.staging.free()
	for _, cq := range []*C.struct_ibv_cq{l.sends.cq, l.receives.cq} {
		if cq != nil {
			C.ibv_destroy_cq(cq)
		}
	}
	if l.channel != nil {
		_ = l.events.Close()
		C.ibv_destroy_comp_channel(l.channel)
	}
	if l.protection != nil {
		l.protection.release()
	}
	l.endpoint.destroy()
}
