//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const deviceRemedy = "add one (for soft-RoCE: `rdma link add rxe0 type rxe netdev eth0`), or use --transport auto"

var loadLibraries = sync.OnceValue(func() error {
	runtime.LockOSThread() // the message is the thread's
	defer runtime.UnlockOSThread()
	if message := C.hydra_load(); message != nil {
		return fmt.Errorf("%w: %s; install librdmacm1 and ibverbs-providers, or use --transport auto", errNoRDMA, C.GoString(message))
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
		return nil, fmt.Errorf("%w: this host has no RDMA device (%w); %s", errNoRDMA, err, deviceRemedy)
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
