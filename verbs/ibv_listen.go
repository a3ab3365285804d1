//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/hydradb/hydradb/internal/sys/budget"
)

// bindRDMA returns an endpoint on the preferred address if that belongs to an RDMA device, and else on the first
// address of this host that does. It takes the preferred port if that is free.
func bindRDMA(preferred netip.AddrPort) (*endpoint, netip.Addr, error) {
	for _, ip := range hostAddresses(preferred.Addr().Unmap()) {
		if !ip.IsGlobalUnicast() {
			continue
		}
		for _, port := range []uint16{preferred.Port(), 0} {
			e, err := newEndpoint(nil)
			if err != nil {
				return nil, ip, err
			}
			status := C.rdma_bind_addr(e.id, socketAddress(netip.AddrPortFrom(ip, port)))
			if status == 0 && e.id.verbs != nil {
				return e, ip, nil
			}
			e.destroy()
		}
	}
	err := fmt.Errorf("%w: no address of this host belongs to an RDMA device; %s", errNoRDMA, deviceRemedy)
	return nil, netip.Addr{}, err
}

// hostAddresses returns first, and then the addresses of all interfaces.
func hostAddresses(first netip.Addr) []netip.Addr {
	all := []netip.Addr{first}
	addrs, _ := net.InterfaceAddrs()
	for _, addr := range addrs {
		prefix, err := netip.ParsePrefix(addr.String())
		if err == nil {
			all = append(all, prefix.Addr())
		}
	}
	return all
}

// findRDMA returns an error unless this host has an RDMA device with an address.
func findRDMA() error {
	e, _, err := bindRDMA(netip.AddrPort{})
	if err == nil {
		e.destroy()
	}
	return err
}

// rdmaListener takes the queue pairs of dialers that hold a ticket.
type rdmaListener struct {
	addr        string
	endpoint    *endpoint
	invitations *invitations
	tasks       sync.WaitGroup
	closing     sync.Once
}

// listenRDMA listens as near to a TCP address as it can.
func listenRDMA(tcp net.Addr, invitations *invitations) (*rdmaListener, error) {
	e, ip, err := bindRDMA(tcp.(*net.TCPAddr).AddrPort())
	if err != nil {
		return nil, err
	}
	status, err := C.rdma_listen(e.id, budget.MaxHandshakes)
	if status != 0 {
		e.destroy()
		return nil, fmt.Errorf("rdma_listen on %s: %w", ip, err)
	}
	port := swapPort(uint16(C.rdma_get_src_port(e.id)))
	l := &rdmaListener{addr: netip.AddrPortFrom(ip, port).String(), endpoint: e, invitations: invitations}
	l.tasks.Go(l.acceptAll)
	return l, nil
}

func (l *rdmaListener) acceptAll() {
	for {
		request, err := l.endpoint.next()
		if err != nil {
			return
		}
		if request.kind == C.RDMA_CM_EVENT_CONNECT_REQUEST {
			l.tasks.Go(func() { l.accept(request) })
		}
	}
}

// accept connects a queue pair for the holder of a ticket, and hands it to the handshake that gave out that ticket.
func (l *rdmaListener) accept(request event) {
	var invited *invitation
	if request.data != nil {
		invited = l.invitations.find(ticket(request.data))
	}
	if invited == nil {
		reject(request)
		return
	}
	e, err := newEndpoint(request.id)
	if err != nil {
		reject(request)
		return
	}
	link := &ibvLink{endpoint: e}
	_ = e.events.SetDeadline(handshakeDeadline())
	err = link.create(invited.domain)
	if err == nil {
		_, err = link.establish(request.limits, invited.receipt, true)
	}
	if err != nil {
		link.destroy() // That rejects the request too.
		return
	}
	l.invitations.deliver(invited, sideChannel{rdma: link})
}

func reject(request event) {
	C.rdma_reject(request.id, nil, 0)
	C.rdma_destroy_id(request.id)
}

// atomics may be called on nil, for a listener that does not offer RDMA.
func (l *rdmaListener) atomics() Atomics {
	if l == nil {
		return NoAtomics
	}
	var device C.struct_ibv_device_attr
	code := C.ibv_query_device(l.endpoint.id.verbs, &device)
	switch {
	case code != 0 || device.atomic_cap == C.IBV_ATOMIC_NONE:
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
