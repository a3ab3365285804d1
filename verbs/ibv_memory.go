//go:build rdma

package verbs

// #cgo LDFLAGS: -ldl
// #include "ibv.h"
import "C"

import (
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// protection is a domain's protection domain on one device. It lives while a queue pair or a region uses it.
type protection struct {
	key   protectionKey
	pd    *C.struct_ibv_pd
	users int // under protections.Mutex
}

type protectionKey struct {
	domain *Domain
	device *C.struct_ibv_context
}

var protections = struct {
	sync.Mutex
	open map[protectionKey]*protection
}{open: map[protectionKey]*protection{}}

func holdProtection(key protectionKey) (*protection, error) {
	protections.Lock()
	defer protections.Unlock()
	p := protections.open[key]
	if p == nil {
		pd, err := C.ibv_alloc_pd(key.device)
		if pd == nil {
			return nil, fmt.Errorf("ibv_alloc_pd: %w", err)
		}
		p = &protection{key: key, pd: pd}
		protections.open[key] = p
	}
	p.users++
	return p, nil
}

func (p *protection) release() {
	protections.Lock()
	defer protections.Unlock()
	if p.users--; p.users == 0 {
		delete(protections.open, p.key)
		C.ibv_dealloc_pd(p.pd)
	}
}

func (p *protection) register(mapped []byte, access C.uint) (*C.struct_ibv_mr, error) {
	mr, err := C.hydra_register(p.pd, C.uint64_t(mem.Address(mapped)), C.uint64_t(len(mapped)), access)
	if mr == nil {
		return nil, explainPinning(fmt.Sprintf("register %d KiB with the adapter", len(mapped)>>10), err)
	}
	return mr, nil
}

func explainPinning(action string, err error) error {
	if limit, limited := mem.LockLimit(); limited && (errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.EPERM)) {
		return fmt.Errorf("%s: %w: the memlock limit is %d KiB; %s", action, err, limit>>10, mem.LockRemedy)
	}
	return fmt.Errorf("%s: %w", action, err)
}

// pins are a region's registrations: one for each device over which a peer has attached it.
type pins struct {
	mu     sync.Mutex
	held   map[*protection]*C.struct_ibv_mr
	window *window // if the region is one connection's, and the device has windows
}

func (p *pins) pin(r *Region, l *ibvLink) (rkey uint32, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	local, remote := C.uint(0), C.uint(C.IBV_ACCESS_REMOTE_READ)
	if r.access == ReadWrite {
		local, remote = C.IBV_ACCESS_LOCAL_WRITE, remote|C.IBV_ACCESS_REMOTE_WRITE
		if l.atomics {
			remote |= C.IBV_ACCESS_REMOTE_ATOMIC
		}
	}
	if r.only == nil || !l.hasWindows {
		mr, err := p.register(r, l, local|remote)
		if err != nil {
			return 0, err
		}
		return uint32(mr.rkey), nil
	}
	mr, err := p.register(r, l, local|C.IBV_ACCESS_MW_BIND)
	if err == nil && p.window == nil {
		p.window, err = l.openWindow(mr, remote)
	}
	if err != nil {
		return 0, err
	}
	return p.window.rkey, nil
}

func (p *pins) register(r *Region, l *ibvLink, access C.uint) (*C.struct_ibv_mr, error) {
	if mr := p.held[l.protection]; mr != nil {
		return mr, nil
	}
	held, err := holdProtection(l.protection.key)
	if err != nil {
		return nil, err
	}
	mr, err := held.register(r.Bytes(), access)
	if err != nil {
		held.release()
		return nil, err
	}
	if p.held == nil {
		p.held = map[*protection]*C.struct_ibv_mr{}
	}
	p.held[held] = mr
	return mr, nil
}

func (p *pins) release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.window != nil {
		p.window.free()
	}
	for held, mr := range p.held {
		// Carrying on would let a deposed primary go on committing writes.
		if code := C.ibv_dereg_mr(mr); code != 0 {
			panic(fmt.Sprintf("verbs: cannot revoke a region: ibv_dereg_mr: %v", unix.Errno(code)))
		}
		held.release()
	}
	p.held = nil
}
