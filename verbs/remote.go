package verbs

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"time"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const maxRegionSize = 1 << 40

// Remote is an attached region of a peer.
type Remote struct {
	conn    *Conn
	key     Key
	size    int
	access  Access
	mapping []byte   // shm
	address uint64   // RDMA
	rkey    uint32   // RDMA
	booking *booking // shm
}

func newRemote(c *Conn, key Key, payload []byte, fd int) (*Remote, error) {
	var a attachment
	if _, err := binary.Decode(payload, binary.LittleEndian, &a); err != nil || a.Size > maxRegionSize {
		return nil, fmt.Errorf("%w: malformed attachment", ErrProtocol)
	}
	r := &Remote{conn: c, key: key, size: int(a.Size), access: a.Access, address: a.Address, rkey: a.RKey}
	if c.provider == SHM {
		booked, err := c.bookAttachment(r.access)
		if err != nil {
			return nil, fmt.Errorf("map region %d of %s: %w", key, c.peer, err)
		}
		mapping, err := mapShared(fd, headerSize+r.size, r.access)
		if err != nil {
			booked.release()
			return nil, fmt.Errorf("map region %d of %s: %w", key, c.peer, err)
		}
		r.mapping = mapping
		r.booking = booked
		runtime.AddCleanup(r, mem.Unmap, mapping)
	}
	return r, nil
}

// Size returns the length of the region.
func (r *Remote) Size() int { return r.size }

// Detach lets go of the region's memory. An operation that races with it may fail.
func (r *Remote) Detach() {
	r.conn.mu.Lock()
	delete(r.conn.mapped, r)
	r.conn.mu.Unlock()
	r.blank()
}

func (r *Remote) blank() {
	if r.mapping != nil {
		_ = mem.Blank(r.mapping) // on failure the memory goes when r is collected
		r.booking.release()
	}
}

func (r *Remote) holds(offset, length int) bool {
	return offset >= 0 && offset <= r.size && length <= r.size-offset
}

// Read fills dst from the region and waits for it. After timeout it returns [os.ErrDeadlineExceeded] and
// leaves dst alone from then on. A range outside the region is refused without harm to the connection.
func (r *Remote) Read(dst []byte, offset int, timeout time.Duration) error {
	if !r.holds(offset, len(dst)) {
		return ErrAccess
	}
	if r.mapping == nil {
		w := waiters.Get().(*waiter)
		w.ops[0] = Op{Code: Read, Remote: r, Offset: offset, Data: dst}
		return w.run(r.conn, w.ops[:], timeout)
	}
	if !r.readShared(dst, offset) {
		return ErrAccess
	}
	return nil
}
