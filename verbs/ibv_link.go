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

const (
	wantSends    = 256
	wantReceives = 512
	wantInline   = 192
	wantReads    = 16
)

// ibvLink is a reliable queue pair. Control frames stay on the TCP socket of the handshake, which also
// tells at once when the peer's process is gone: an idle queue pair would not.
type ibvLink struct {
	stream
	sender

	endpoint                  *endpoint
	protection                *protection
	channel                   *C.struct_ibv_comp_channel
	completions               *os.File
	receiveCQ                 *C.struct_ibv_cq
	limits                    C.struct_rdma_conn_param
	usedReceives, repostAfter C.int // watch's own
	atomics                   bool
	hasWindows                bool
	windows                   []*window // under sending
}

// create sets up the queue pair. After an error, destroy frees what there is.
func (l *ibvLink) create(d *Domain) (err error) {
	id := l.endpoint.id
	var device C.struct_ibv_device_attr
	if code := C.ibv_query_device(id.verbs, &device); code != 0 {
		return fmt.Errorf("ibv_query_device: %w", unix.Errno(code))
	}
	l.atomics = device.atomic_cap != C.IBV_ATOMIC_NONE
	l.hasWindows = device.device_cap_flags&C.IBV_DEVICE_MEM_WINDOW_TYPE_2B != 0
	l.limits.responder_resources = C.uint8_t(min(wantReads, device.max_qp_rd_atom))
	l.limits.initiator_depth = C.uint8_t(min(wantReads, device.max_qp_init_rd_atom))
	sends := min(wantSends, device.max_qp_wr, device.max_cqe)
	receives := min(wantReceives, device.max_qp_wr, device.max_cqe)

	if l.protection, err = holdProtection(protectionKey{d, id.verbs}); err != nil {
		return err
	}
	if l.channel, err = C.ibv_create_comp_channel(id.verbs); l.channel == nil {
		return fmt.Errorf("ibv_create_comp_channel: %w", err)
	}
	if l.completions, err = pollable(l.channel.fd); err != nil {
		return err
	}
	// Each completion queue is as deep as its work queue, so that it cannot overrun even in a flush.
	if l.sendCQ, err = l.createCQ(sends); err != nil {
		return err
	}
	if l.receiveCQ, err = l.createCQ(receives); err != nil {
		return err
	}
	if err = armCQ(l.receiveCQ); err != nil {
		return err
	}
	if err = l.createQP(sends, receives); err != nil {
		return err
	}
	if err = l.prepare(l.protection); err != nil {
		return err
	}
	l.repostAfter = min(max(receives/4, 1), C.HYDRA_BATCH)
	for ; receives > 0 && err == nil; receives -= C.HYDRA_BATCH {
		err = l.postReceives(min(receives, C.HYDRA_BATCH))
	}
	return err
}

func (l *ibvLink) createCQ(depth C.int) (*C.struct_ibv_cq, error) {
	cq, err := C.ibv_create_cq(l.endpoint.id.verbs, depth, nil, l.channel, 0)
	if cq == nil {
		return nil, explainPinning("ibv_create_cq", err)
	}
	return cq, nil
}

func armCQ(cq *C.struct_ibv_cq) error {
	if code := C.hydra_arm(cq); code != 0 {
		return fmt.Errorf("ibv_req_notify_cq: %w", unix.Errno(code))
	}
	return nil
}

func (l *ibvLink) createQP(sends, receives C.int) error {
	var failure error
	// No query tells how much a device can send inline.
	for _, inline := range []C.uint32_t{wantInline, 64, 0} {
		attributes := C.struct_ibv_qp_init_attr{
			send_cq: l.sendCQ, recv_cq: l.receiveCQ, qp_type: C.IBV_QPT_RC,
			cap: C.struct_ibv_qp_cap{
				max_send_wr: C.uint32_t(sends), max_recv_wr: C.uint32_t(receives),
				max_send_sge: 1, max_recv_sge: 1, max_inline_data: inline,
			},
		}
		status, err := C.rdma_create_qp(l.endpoint.id, l.protection.pd, &attributes)
		if status == 0 {
			l.qp, l.depth, l.inline = l.endpoint.id.qp, int(sends), int(inline)
			return nil
		}
		failure = err
	}
	return explainPinning("rdma_create_qp", failure)
}

func (l *ibvLink) postReceives(count C.int) error {
	if code := C.hydra_post_receives(l.qp, count); code != 0 {
		return fmt.Errorf("ibv_post_recv: %w", unix.Errno(code))
	}
	return nil
}

func (l *ibvLink) begin(c *Conn, socket net.Conn) {
	c.link = l
	l.start(c, socket, func(h header, payload []byte) error { return c.control(h, payload, noFD) })
	go func() {
		_ = c.fail(l.watch())
		l.destroy()
		c.settle(true)
	}()
}

// watch handles completions as the device reports them.
func (l *ibvLink) watch() (err error) {
	found, sent := make([]C.struct_hydra_completion, C.HYDRA_BATCH), new(C.int)
	waitErr := whenReadable(l.completions, func() bool {
		count := C.hydra_take_events(l.channel, l.receiveCQ, &found[0], sent)
		if *sent != 0 {
			err = l.takeSendEvent()
		}
		for ; err == nil; count = C.hydra_poll(l.receiveCQ, &found[0]) {
			if err = pollError(count); err == nil {
				err = l.takeDoorbells(found[:count])
			}
			if count < C.HYDRA_BATCH {
				break
			}
		}
		return err != nil
	})
	return errors.Join(err, waitErr)
}

func (l *ibvLink) takeSendEvent() error {
	l.sending.Lock()
	defer l.sending.Unlock()
	l.armed = false
	if err := l.reap(); err != nil {
		return err
	}
	return l.reapOrArm()
}

func (l *ibvLink) takeDoorbells(doorbells []C.struct_hydra_completion) error {
	for _, doorbell := range doorbells {
		if err := completionError(doorbell.status); err != nil {
			return err
		}
		if r := l.conn.domain.find(Key(doorbell.immediate), l.conn); r != nil {
			r.ringIfArmed()
		}
	}
	for l.usedReceives += C.int(len(doorbells)); l.usedReceives >= l.repostAfter; l.usedReceives -= l.repostAfter {
		if err := l.postReceives(l.repostAfter); err != nil {
			return err
		}
	}
	return nil
}

func pollError(count C.int) error {
	if count < 0 {
		return fmt.Errorf("ibv_poll_cq: %w", unix.Errno(-count))
	}
	return nil
}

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

func (l *ibvLink) poll() {
	if !l.sending.TryLock() {
		return
	}
	err := l.reap()
	l.sending.Unlock()
	if err != nil {
		_ = l.conn.fail(err)
	}
}

func (l *ibvLink) stopPolling() {
	l.sending.Lock()
	err := l.reapOrArm()
	l.sending.Unlock()
	if err != nil {
		_ = l.conn.fail(err)
	}
}

func (l *ibvLink) describe(r *Region, a *attachment) (fd int, err error) {
	a.Address = mem.Address(r.Bytes())
	a.RKey, err = r.pins.pin(r, l)
	return noFD, err
}

// close ends watch, which then destroys the link.
func (l *ibvLink) close() {
	l.stream.close()
	go l.completions.Close() //nolint:errcheck // closing waits for watch, which may be the caller
}

func (l *ibvLink) destroy() {
	l.sending.Lock()
	defer l.sending.Unlock()
	for _, w := range l.windows {
		w.free()
	}
	if l.qp != nil {
		C.rdma_disconnect(l.endpoint.id)
		C.rdma_destroy_qp(l.endpoint.id)
		l.qp = nil
	}
	l.free()
	for _, cq := range []*C.struct_ibv_cq{l.sendCQ, l.receiveCQ} {
		if cq != nil {
			C.ibv_destroy_cq(cq)
		}
	}
	if l.channel != nil {
		_ = l.completions.Close()
		C.ibv_destroy_comp_channel(l.channel)
	}
	if l.protection != nil {
		l.protection.release()
	}
	l.endpoint.destroy()
}
