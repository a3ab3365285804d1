package verbs

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// A region is a memfd. Peers address the data alone.
//
//	| state word | unused | data ...
//	0            8        headerSize
//
// A writer on shm stores its bytes and then does a read-modify-write of the state word. The owner revokes
// or arms by a read-modify-write of the same word and then looks at the bytes. So one sees the other.
const (
	headerSize = 4096
	stateOpen  = 1 << 0 // clear once revoked, so that a blanked mapping reads as revoked
	stateArmed = 1 << 1 // the owner wants the next doorbell
)

// Key is a uint32 that names a region to the peers of its domain. No region has the key 0.
type Key = wire.RegionKey

// Access says what peers may do with a region.
type Access uint8

// The kinds of access.
const (
	ReadOnly Access = iota
	ReadWrite
)

// Domain is a set of regions, and of the connections that may attach them.
type Domain struct {
	mu      sync.RWMutex
	regions map[Key]*Region
	lastKey Key
}

// NewDomain returns an empty domain. It holds no resources beyond those of its regions and connections.
func NewDomain() *Domain { return &Domain{regions: map[Key]*Region{}} }

// Register creates a region that every connection of the domain may attach. Its pages are backed when
// first touched, and pinned only once a peer attaches it over RDMA.
func (d *Domain) Register(size int, access Access) (*Region, error) {
	return d.register(size, access, nil)
}

func (d *Domain) register(size int, access Access, only *Conn) (*Region, error) {
	if size <= 0 {
		return nil, fmt.Errorf("a region cannot have %d bytes", size)
	}
	booked, err := bookRegion(only)
	if err != nil {
		return nil, fmt.Errorf("create a region of %d bytes: %w", size, err)
	}
	fd, mapping, err := createMemory(headerSize+size, access)
	if err != nil {
		booked.release()
		return nil, fmt.Errorf("create a region of %d bytes (check free memory and `ulimit -n`): %w", size, err)
	}
	r := &Region{domain: d, access: access, only: only, fd: fd, mapping: mapping, booking: booked}
	runtime.AddCleanup(r, mem.Unmap, mapping)
	r.state().Store(stateOpen)

	d.mu.Lock()
	defer d.mu.Unlock()
	for r.key == 0 || d.regions[r.key] != nil {
		d.lastKey++
		r.key = d.lastKey
	}
	d.regions[r.key] = r
	return r, nil
}

func createMemory(size int, access Access) (fd int, mapping []byte, err error) {
	fd, err = unix.MemfdCreate("hydra", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return 0, nil, err
	}
	err = unix.Ftruncate(fd, int64(size))
	if err == nil {
		mapping, err = mem.MapShared(fd, size, unix.PROT_READ|unix.PROT_WRITE)
	}
	if err == nil {
		seals := unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
		if access == ReadOnly {
			seals |= unix.F_SEAL_FUTURE_WRITE // leaves our own mapping writable, and no later one
		}
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
		if err != nil {
			mem.Unmap(mapping)
		}
	}
	if err != nil {
		_ = unix.Close(fd)
		return 0, nil, err
	}
	return fd, mapping, nil
}

// find returns the region with that key, if the peer of c may use it.
func (d *Domain) find(key Key, c *Conn) *Region {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if r := d.regions[key]; r != nil && (r.only == nil || r.only == c) {
		return r
	}
	return nil
}

// Region is local memory that peers can reach.
type Region struct {
	domain   *Domain
	key      Key
	access   Access
	only     *Conn // when set, no other connection may attach the region
	mapping  []byte
	doorbell atomic.Pointer[func()]

	mu      sync.RWMutex // held shared for as long as a peer's operation or attachment takes
	revoked bool
	fd      int
	booking *booking

	pins pins
}

// Key returns the name by which peers attach r.
func (r *Region) Key() Key { return r.key }

// Bytes returns the memory of r. The slice may be used only while r itself is reachable.
func (r *Region) Bytes() []byte { return r.mapping[headerSize:] }

func (r *Region) state() *atomic.Uint64 { return mem.Word(r.mapping) }

// OnDoorbell sets what runs when a WRITE with a doorbell reaches r while it is armed. The function runs on
// the connection's own goroutine, so it must not wait for the peer.
func (r *Region) OnDoorbell(f func()) { r.doorbell.Store(&f) }

// Arm asks for the next doorbell, once. Look at the memory again before sleeping: a WRITE that came
// earlier rings nothing.
func (r *Region) Arm() { r.state().Or(stateArmed) }

// ringIfArmed is for providers whose writers cannot see the state word.
func (r *Region) ringIfArmed() {
	if r.state().And(^uint64(stateArmed))&stateArmed != 0 {
		r.ring()
	}
}

func (r *Region) ring() {
	if f := r.doorbell.Load(); f != nil {
		(*f)()
	}
}

// Revoke ends all remote access. The memory stays readable here, but a failed operation may still write
// to it, so it must never be put to another use.
func (r *Region) Revoke() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.revoked {
		return
	}
	r.revoked = true
	r.state().Swap(0)
	r.pins.release()
	_ = unix.Close(r.fd)
	r.booking.release()

	r.domain.mu.Lock()
	defer r.domain.mu.Unlock()
	delete(r.domain.regions, r.key)
}

// Close revokes r and gives its memory back. Afterwards it reads as zeros.
func (r *Region) Close() {
	r.Revoke()
	_ = mem.Blank(r.mapping) // on failure the memory goes when r is collected
}

// use runs f, unless r is nil or revoked, and holds off Revoke meanwhile.
func (r *Region) use(f func() error) error {
	if r == nil {
		return ErrAccess
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.revoked {
		return ErrAccess
	}
	return f()
}
