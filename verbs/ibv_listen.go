//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
)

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
	return nil, netip.Addr{}, fmt.Errorf("%w: no address of this host belongs to an RDMA device; %s", errNoRDMA, deviceRemedy)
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
