//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// window is a memory window of type 2B: a key to a region that works on one queue pair alone. A region's
// own key works on all of its domain, and is easy to guess.
type window struct {
	mw      *C.struct_ibv_mw
	rkey    uint32
	freeing sync.Once
}

// free runs for the region's end and for the queue pair's, whichever comes first.
func (w *window) free() {
	w.freeing.Do(func() {
		if code := C.hydra_free_window(w.mw); code != 0 {
			panic(fmt.Sprintf("verbs: cannot revoke a region: ibv_dealloc_mw: %v", unix.Errno(code)))
		}
	})
}

// openWindow returns a window that the peer can use, or with an error perhaps one that is only to be freed.
func (l *ibvLink) openWindow(mr *C.struct_ibv_mr, access C.uint) (*window, error) {
	bound := make(chan struct{}, 1)
	w, err := l.bindWindow(l.conn.NewQueue(func() { cpu.Wake(bound) }), mr, access)
	if err == nil {
		ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
		defer cancel()
		_, err = await(ctx, l.conn, bound)
	}
	return w, err
}

func (l *ibvLink) bindWindow(q *Queue, mr *C.struct_ibv_mr, access C.uint) (*window, error) {
	l.sending.Lock()
	defer l.sending.Unlock()
	if l.qp == nil {
		return nil, ErrClosed
	}
	if l.posted.Len() == l.depth {
		return nil, errOverrun
	}
	if err := l.arm(); err != nil {
		return nil, err
	}
	mw, err := C.hydra_new_window(l.protection.pd)
	if mw == nil {
		return nil, fmt.Errorf("ibv_alloc_mw: %w", err)
	}
	var rkey C.uint32_t
	code := C.hydra_bind_window(l.qp, C.uint64_t(l.retired+uint64(l.posted.Len())), mw, mr, access, &rkey)
	w := &window{mw: mw, rkey: uint32(rkey)}
	if l.windows = append(l.windows, w); code != 0 {
		return w, fmt.Errorf("bind a memory window: %w", unix.Errno(code))
	}
	l.posted.Push(request{completion{queue: q, id: 1}, nil, l.stagingUsed})
	l.dueUpTo = l.retired + uint64(l.posted.Len())
	return w, nil
}
