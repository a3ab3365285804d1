package verbs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// shmLink performs operations itself, on mappings of the peer's memfds. The socket keeps packet
// boundaries, and carries only descriptors, doorbells and the news that the peer is gone.
type shmLink struct {
	conn   *Conn
	socket *packetSocket
}

func startSHM(c *Conn, socket *net.UnixConn) error {
	packets, err := newPacketSocket(socket)
	if err != nil {
		return err
	}
	l := &shmLink{conn: c, socket: packets}
	c.link = l
	go func() {
		// A peer lets go of its mappings before it hangs up. If we hang up, it may be frozen with them.
		err := packets.receive(l.handle)
		_ = c.fail(err)
		c.settle(errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET))
	}()
	return nil
}

// sameUser reports whether the peer runs as our user, or as root.
func sameUser(socket *net.UnixConn) (same bool) {
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
			same = err == nil && (peer.Uid == 0 || int(peer.Uid) == unix.Geteuid())
		})
	}
	return same
}

func mapShared(fd, size int, access Access) ([]byte, error) {
	// A file that can shrink, or one on huge pages, would let its owner kill us with SIGBUS.
	var stat unix.Stat_t
	var fs unix.Statfs_t
	seals, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	err = errors.Join(err, unix.Fstat(fd, &stat), unix.Fstatfs(fd, &fs))
	if err != nil {
		return nil, fmt.Errorf("no usable descriptor arrived (check `ulimit -n`): %w", err)
	}
	if seals&unix.F_SEAL_SHRINK == 0 || stat.Size < int64(size) || fs.Type != unix.TMPFS_MAGIC {
		return nil, fmt.Errorf("%w: the descriptor is no sealed memfd of %d bytes", ErrProtocol, size)
	}
	protection := unix.PROT_READ
	if access == ReadWrite {
		protection |= unix.PROT_WRITE
	}
	return mem.MapShared(fd, size, protection)
}

// readShared reports whether the region was still open after the copy.
func (r *Remote) readShared(dst []byte, offset int) bool {
	copy(dst, r.mapping[headerSize+offset:])
	mem.LoadFence()
	open := mem.Word(r.mapping).Load()&stateOpen != 0
	runtime.KeepAlive(r)
	return open
}

// changeShared performs a WRITE or compare-and-swap, and returns the state word as it was after that. A WRITE that
// is followed leaves the fence, and so the verdict, to the next change of its region.
func changeShared(op *Op, followed bool) uint64 {
	defer runtime.KeepAlive(op.Remote)
	state := mem.Word(op.Remote.mapping)
	target := op.Remote.mapping[headerSize+op.Offset:]
	if state.Load()&stateOpen == 0 {
		return 0
	}
	if op.Code == Write {
		copy(target, op.Data)
	} else {
		binary.LittleEndian.PutUint64(op.Data, mem.CompareAndSwap(target, op.Compare, op.Swap))
	}
	switch {
	case op.Doorbell:
		return state.And(^uint64(stateArmed))
	case op.Code == CompareAndSwap: // which was a fence, if it wrote
		return state.Load()
	case followed && op.ID == 0:
		return stateOpen
	}
	return state.Add(0)
}

func (l *shmLink) post(q *Queue, ops []Op) error {
	for i := range ops {
		op := &ops[i]
		var state uint64
		if op.Code != Read {
			state = changeShared(op, i+1 < len(ops) && ops[i+1].Remote == op.Remote && ops[i+1].Code != Read)
		} else if op.Remote.readShared(op.Data, op.Offset) {
			state = stateOpen
		}
		if state&stateOpen == 0 {
			return ErrAccess
		}
		if op.ID != 0 {
			q.completed.Store(op.ID)
		}
		if op.Doorbell && state&stateArmed != 0 {
			if err := l.send(header{kind: frameDoorbell, key: op.Remote.key}, nil, noFD); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *shmLink) poll() {}

func (l *shmLink) stopPolling() {}

func (l *shmLink) describe(r *Region, _ *attachment) (int, error) { return r.fd, nil }

func (l *shmLink) send(h header, payload []byte, fd int) error {
	return l.socket.send(h, payload, fd)
}

func (l *shmLink) handle(packet []byte, fds []int) error {
	h, size, err := parseHeader(packet)
	switch {
	case err != nil:
		return err
	case size != len(packet)-frameHeaderSize:
		return fmt.Errorf("%w: a frame does not fill its packet", ErrProtocol)
	case h.kind == frameDoorbell:
		if r := l.conn.domain.find(h.key, l.conn); r != nil {
			r.ring()
		}
		return nil
	case len(fds) == 1:
		return l.conn.control(h, packet[frameHeaderSize:], fds[0])
	default:
		return l.conn.control(h, packet[frameHeaderSize:], noFD)
	}
}

func (l *shmLink) close() { l.socket.close() }
