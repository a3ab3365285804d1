//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	resolveMillis = 2000
	retryCount    = 6  // 7 means for ever on soft-RoCE
	ackTimeout    = 17 // 4.096 µs << 17, about half a second for each try
	rnrForever    = 7  // a frozen peer posts no receives; timeouts above this package deal with it
	rnrTimer      = 12 // 0.64 ms; librdmacm's default is 655 ms
)

const deviceRemedy = "add one (for soft-RoCE: `rdma link add rxe0 type rxe netdev eth0`), or use --transport auto"

var loadLibraries = sync.OnceValue(func() error {
	runtime.LockOSThread() // the message is the thread's
	defer runtime.UnlockOSThread()
	if message := C.hydra_load(); message != nil {
		return fmt.Errorf("%w: %s; install librdmacm1 and ibverbs-providers, or use --transport auto", ErrNoRDMA, C.GoString(message))
	}
	return nil
})

// pollable lets the Go runtime wait for one of the library's descriptors.
func pollable(fd C.int) (*os.File, error) {
	if err := unix.SetNonblock(int(fd), true); err != nil {
		return nil, err
	}
	own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(own), "rdma"), nil
}

// whenReadable calls try now and each time that f turns readable, until it returns true or f is closed.
func whenReadable(f *os.File, try func() bool) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(uintptr) bool { return try() })
}

// endpoint is an id of librdmacm with an event channel of its own.
type endpoint struct {
	channel *C.struct_rdma_event_channel
	events  *os.File
	id      *C.struct_rdma_cm_id
}

// newEndpoint adopts the id of a connection request, or creates one if that is nil.
func newEndpoint(adopt *C.struct_rdma_cm_id) (*endpoint, error) {
	if err := loadLibraries(); err != nil {
		return nil, err
	}
	channel, err := C.rdma_create_event_channel()
	if channel == nil {
		return nil, fmt.Errorf("%w: this host has no RDMA device (%w); %s", ErrNoRDMA, err, deviceRemedy)
	}
	e := &endpoint{channel: channel}
	if e.events, err = pollable(channel.fd); err != nil {
		e.destroy()
		return nil, err
	}
	id, status := adopt, C.int(0)
	if adopt == nil {
		status, err = C.rdma_create_id(channel, &id, nil, C.RDMA_PS_TCP)
	} else {
		status, err = C.rdma_migrate_id(adopt, channel)
	}
	if status != 0 {
		e.destroy()
		return nil, fmt.Errorf("create an RDMA endpoint: %w", err)
	}
	e.id = id
	return e, nil
}

func (e *endpoint) destroy() {
	_ = e.events.Close()
	if e.id != nil {
		C.rdma_destroy_id(e.id)
	}
	C.rdma_destroy_event_channel(e.channel)
}

type event struct {
	kind   C.enum_rdma_cm_event_type
	status int
	id     *C.struct_rdma_cm_id
	data   []byte
	limits C.struct_rdma_conn_param
}

func (e *endpoint) next() (got event, err error) {
	waitErr := whenReadable(e.events, func() bool {
		var raw *C.struct_rdma_cm_event
		status, callErr := C.rdma_get_cm_event(e.channel, &raw)
		if status != 0 {
			err = callErr
			return !errors.Is(callErr, unix.EAGAIN)
		}
		got, err = event{kind: raw.event, status: int(raw.status), id: raw.id, limits: C.hydra_event_limits(raw)}, nil
		if data := make([]byte, ticketSize); C.hydra_event_data(raw, unsafe.Pointer(&data[0]), ticketSize) != 0 {
			got.data = data
		}
		C.rdma_ack_cm_event(raw)
		return true
	})
	if waitErr != nil {
		return got, waitErr
	}
	return got, err
}

// step makes a call that ends with an event, and waits for that.
func (e *endpoint) step(want C.enum_rdma_cm_event_type, call func() (C.int, error)) (event, error) {
	if status, err := call(); status != 0 {
		return event{}, fmt.Errorf("before %s: %w", C.GoString(C.rdma_event_str(want)), err)
	}
	got, err := e.next()
	if err == nil && got.kind != want {
		err = fmt.Errorf("%s (status %d)", C.GoString(C.rdma_event_str(got.kind)), got.status)
	}
	return got, err
}

// establish runs rdma_connect or rdma_accept, within the limits of both ends.
func (l *ibvLink) establish(limits C.struct_rdma_conn_param, data []byte, accept bool) (event, error) {
	id := l.endpoint.id
	timeout := C.uint8_t(ackTimeout)
	// Kernels without this option derive the timeout from the path.
	C.rdma_set_option(id, C.RDMA_OPTION_ID, C.RDMA_OPTION_ID_ACK_TIMEOUT, unsafe.Pointer(&timeout), 1)
	params := C.struct_rdma_conn_param{
		private_data: C.CBytes(data), private_data_len: C.uint8_t(len(data)),
		responder_resources: min(limits.responder_resources, l.limits.responder_resources),
		initiator_depth:     min(limits.initiator_depth, l.limits.initiator_depth),
		retry_count:         retryCount, rnr_retry_count: rnrForever,
	}
	defer C.free(params.private_data)
	got, err := l.endpoint.step(C.RDMA_CM_EVENT_ESTABLISHED, func() (status C.int, err error) {
		if accept {
			status, err = C.rdma_accept(id, &params)
		} else {
			status, err = C.rdma_connect(id, &params)
		}
		return status, err
	})
	if err == nil {
		// iWARP has no such timer, and refuses.
		C.ibv_modify_qp(id.qp, &C.struct_ibv_qp_attr{min_rnr_timer: rnrTimer}, C.IBV_QP_MIN_RNR_TIMER)
	}
	return got, err
}

func socketAddress(addr netip.AddrPort) *C.struct_sockaddr {
	port := addr.Port()<<8 | addr.Port()>>8
	if ip := addr.Addr().Unmap(); ip.Is4() {
		return (*C.struct_sockaddr)(unsafe.Pointer(&unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: ip.As4()}))
	}
	return (*C.struct_sockaddr)(unsafe.Pointer(&unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: addr.Addr().As16()}))
}

func dialRDMA(ctx context.Context, d *Domain, o *offer) (*ibvLink, error) {
	addr, err := netip.ParseAddrPort(o.RDMA)
	if err != nil || len(o.Ticket) != ticketSize {
		return nil, fmt.Errorf("%w: malformed offer", ErrProtocol)
	}
	e, err := newEndpoint(nil)
	if err != nil {
		return nil, err
	}
	l := &ibvLink{endpoint: e}
	stop := context.AfterFunc(ctx, func() { _ = e.events.Close() })
	defer stop()
	if err := l.connect(d, addr, o); err != nil {
		l.destroy()
		return nil, fmt.Errorf("connect to %s: %w", addr, err)
	}
	return l, nil
}

func (l *ibvLink) connect(d *Domain, addr netip.AddrPort, o *offer) error {
	e := l.endpoint
	if _, err := e.step(C.RDMA_CM_EVENT_ADDR_RESOLVED, func() (C.int, error) {
		status, err := C.rdma_resolve_addr(e.id, nil, socketAddress(addr), resolveMillis)
		return status, err
	}); err != nil {
		return err
	}
	if _, err := e.step(C.RDMA_CM_EVENT_ROUTE_RESOLVED, func() (C.int, error) {
		status, err := C.rdma_resolve_route(e.id, resolveMillis)
		return status, err
	}); err != nil {
		return err
	}
	if err := l.create(d); err != nil {
		return err
	}
	established, err := l.establish(l.limits, o.Ticket, false)
	if err == nil && !bytes.Equal(established.data, o.Receipt) {
		err = fmt.Errorf("%w: another program answered", ErrProtocol)
	}
	return err
}

// bindRDMA returns an endpoint on the preferred address if a device has that, or else on the first that one has.
func bindRDMA(preferred netip.AddrPort) (*endpoint, netip.Addr, error) {
	candidates := []netip.Addr{preferred.Addr().Unmap()}
	addrs, _ := net.InterfaceAddrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			candidates = append(candidates, prefix.Addr())
		}
	}
	for _, ip := range candidates {
		for _, port := range []uint16{preferred.Port(), 0} {
			if !ip.IsGlobalUnicast() {
				break
			}
			e, err := newEndpoint(nil)
			if err != nil {
				return nil, ip, err
			}
			if C.rdma_bind_addr(e.id, socketAddress(netip.AddrPortFrom(ip, port))) == 0 && e.id.verbs != nil {
				return e, ip, nil
			}
			e.destroy()
		}
	}
	return nil, netip.Addr{}, fmt.Errorf("%w: no address of this host belongs to an RDMA device; %s", ErrNoRDMA, deviceRemedy)
}

func findRDMA() error {
	e, _, err := bindRDMA(netip.AddrPort{})
	if err == nil {
		e.destroy()
	}
	return err
}

type rdmaListener struct {
	addr     string
	endpoint *endpoint
	tasks    sync.WaitGroup
	closing  sync.Once
}

func listenRDMA(parent *Listener) (*rdmaListener, error) {
	e, ip, err := bindRDMA(parent.tcp.Addr().(*net.TCPAddr).AddrPort())
	if err != nil {
		return nil, err
	}
	if status, err := C.rdma_listen(e.id, maxHandshakes); status != 0 {
		e.destroy()
		return nil, fmt.Errorf("rdma_listen on %s: %w", ip, err)
	}
	port := uint16(C.rdma_get_src_port(e.id))
	l := &rdmaListener{addr: netip.AddrPortFrom(ip, port<<8|port>>8).String(), endpoint: e}
	l.tasks.Go(func() {
		for {
			request, err := e.next()
			if err != nil {
				return
			}
			if request.kind == C.RDMA_CM_EVENT_CONNECT_REQUEST {
				l.tasks.Go(func() { accept(parent, request) })
			}
		}
	})
	return l, nil
}

func accept(parent *Listener, request event) {
	reject := func() {
		C.rdma_reject(request.id, nil, 0)
		C.rdma_destroy_id(request.id)
	}
	known := request.data != nil && parent.admit(request.data, func(invited *invitation) (sideChannel, error) {
		e, err := newEndpoint(request.id)
		if err != nil {
			reject()
			return sideChannel{}, err
		}
		l := &ibvLink{endpoint: e}
		_ = e.events.SetDeadline(handshakeDeadline())
		if err = l.create(invited.domain); err == nil {
			_, err = l.establish(request.limits, invited.receipt, true)
		}
		if err != nil {
			l.destroy() // which rejects the request, too
			return sideChannel{}, err
		}
		return sideChannel{rdma: l}, nil
	})
	if !known {
		reject()
	}
}

func (l *rdmaListener) atomics() Atomics {
	var device C.struct_ibv_device_attr
	switch {
	case l == nil || C.ibv_query_device(l.endpoint.id.verbs, &device) != 0 || device.atomic_cap == C.IBV_ATOMIC_NONE:
		return NoAtomics
	case device.atomic_cap == C.IBV_ATOMIC_GLOB:
		return GlobalAtomics
	}
	return AdapterAtomics
}

func (l *rdmaListener) close() {
	l.closing.Do(func() {
		_ = l.endpoint.events.Close()
		l.tasks.Wait()
		l.endpoint.destroy()
	})
}
