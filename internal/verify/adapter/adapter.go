// Package adapter is a model of an RDMA adapter, for tests and benchmarks. It is a library in C, in the folder model,
// that a program loads in the place of librdmacm and libibverbs. So the code that ships runs on it unchanged, between
// processes of one user on one host, and at the host's own speed.
//
// [New] builds the library, and makes the file through which the processes reach each other. Start reading the C at
// model.h, and then at queue_pair.c. docs/rdma.md says what the model enforces, and where it differs from hardware.
package adapter

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

//go:embed model
var source embed.FS

// folderVariable tells the library where its fabric is.
const folderVariable = "RDMA_MODEL_FOLDER"

// vectors is the number of the device's completion vectors.
const vectors = 8

// Link is the state of the device and its network.
type Link int64

// The states of a link.
const (
	Up Link = iota
	// Filtered drops RoCE's packets without a word. Addresses still resolve.
	Filtered
	// PortDown drops all packets, and resolves no address.
	PortDown
	// DeviceRemoved ends all that was made on the device. After it, Up brings a new device.
	DeviceRemoved
)

// Counts is what all processes have given to the adapter.
type Counts struct {
	Posts     int64 `json:"posts"` // each of one work request or more
	Reads     int64 `json:"reads"`
	Writes    int64 `json:"writes"`
	Atomics   int64 `json:"atomics"`
	Doorbells int64 `json:"doorbells"` // the WRITEs with an immediate

	// Each event stands for an interrupt.
	SendEvents     int64          `json:"send_events"`
	ReceiveEvents  int64          `json:"receive_events"`
	EventsByVector [vectors]int64 `json:"events_by_vector"`

	ReceiverNotReady int64 `json:"receiver_not_ready"`

	// A registration counts as huge pages only if all of its pages are.
	SmallPages int64 `json:"small_pages"`
	HugePages  int64 `json:"huge_pages"`

	ConnectionAttempts int64 `json:"connection_attempts"`
	LastTypeOfService  int64 `json:"last_type_of_service"`
	LastAckTimeout     int64 `json:"last_ack_timeout"` // as the exponent n in 4.096 µs × 2ⁿ
}

// header is the start of struct fabric in model.h.
type header struct {
	profile  profile
	link     atomic.Int64
	removals atomic.Int64
	counts   Counts
}

const headerSize = int(unsafe.Sizeof(header{}))

// Fabric is one adapter, and the network between the processes that use it.
type Fabric struct {
	folder  string
	mapping []byte
	header  *header
}

// New builds the model, which takes a C compiler and the headers of rdma-core.
func New(p Profile) (_ *Fabric, err error) {
	// The path must be short, since the folder holds Unix sockets.
	folder, err := os.MkdirTemp("/tmp", "rdma-model-")
	if err != nil {
		return nil, err
	}
	f := &Fabric{folder: folder}
	err = f.build()
	if err == nil {
		err = os.WriteFile(f.file(), make([]byte, headerSize), 0o600) // The library extends it.
	}
	if err == nil {
		err = f.mapHeader()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	f.header.profile = p.encode()
	f.SetLink(p.Link)
	return f, nil
}

func (f *Fabric) build() error {
	if err := os.CopyFS(f.folder, source); err != nil {
		return err
	}
	files, err := filepath.Glob(filepath.Join(f.folder, "model", "*.c"))
	if err != nil {
		return err
	}
	flags := []string{"-O2", "-Wall", "-Wextra", "-shared", "-fPIC", "-pthread", "-o", f.Library()}
	output, err := exec.Command("cc", append(flags, files...)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("build the model (install gcc, libibverbs-dev and librdmacm-dev): %w\n%s", err, output)
	}
	return nil
}

func (f *Fabric) file() string { return filepath.Join(f.folder, "fabric") }

func (f *Fabric) mapHeader() error {
	file, err := os.OpenFile(f.file(), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	f.mapping, err = unix.Mmap(int(file.Fd()), 0, headerSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	f.header = (*header)(unsafe.Pointer(unsafe.SliceData(f.mapping)))
	return nil
}

// Library returns the path of the model's library.
func (f *Fabric) Library() string { return filepath.Join(f.folder, "librdmacm.so.1") }

// Environment returns the variables that put a program, and those that it starts, on the model.
func (f *Fabric) Environment() []string {
	libraries := f.folder
	if others := os.Getenv("LD_LIBRARY_PATH"); others != "" {
		libraries += ":" + others
	}
	return []string{"LD_LIBRARY_PATH=" + libraries, folderVariable + "=" + f.folder}
}

// SetLink takes effect at once for requests, and within 20 ms for connections that are idle.
func (f *Fabric) SetLink(link Link) {
	previous := Link(f.header.link.Swap(int64(link)))
	if link == DeviceRemoved && previous != DeviceRemoved {
		f.header.removals.Add(1)
	}
}

// Counts returns the counts so far. While processes run, they are not all of one moment.
func (f *Fabric) Counts() Counts { return f.header.counts }

// Close removes the fabric. Its processes should have ended.
func (f *Fabric) Close() error { return errors.Join(unix.Munmap(f.mapping), os.RemoveAll(f.folder)) }
