package verbs

import (
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// packetSocket carries frames and descriptors over a Unix socket. A doorbell is on the path of any request
// that finds its peer asleep, so it makes the system calls itself: the library's wrappers allocate.
type packetSocket struct {
	conn *net.UnixConn
	raw  syscall.RawConn

	mu       sync.Mutex
	out      packet
	outErr   error
	transmit func(uintptr)
}

type packet struct {
	data, rights []byte
	vector       unix.Iovec
	header       unix.Msghdr
}

// call runs sendmsg or recvmsg, neither of which waits, and returns how much data and rights it moved.
func (p *packet) call(trap, socket, flags uintptr) (data, rights int, err error) {
	p.vector = unix.Iovec{Base: &p.data[0]}
	p.vector.SetLen(len(p.data))
	p.header = unix.Msghdr{Iov: &p.vector, Iovlen: 1, Control: unsafe.SliceData(p.rights)}
	p.header.SetControllen(len(p.rights))
	n, _, errno := unix.RawSyscall(trap, socket, uintptr(unsafe.Pointer(&p.header)), flags|unix.MSG_DONTWAIT)
	if errno != 0 {
		return 0, 0, errno
	}
	return int(n), int(p.header.Controllen), nil
}

func newPacketSocket(conn *net.UnixConn) (*packetSocket, error) {
	raw, err := conn.SyscallConn()
	s := &packetSocket{conn: conn, raw: raw}
	s.transmit = func(socket uintptr) { _, _, s.outErr = s.out.call(unix.SYS_SENDMSG, socket, unix.MSG_NOSIGNAL) }
	return s, err
}

// send never waits. A region has one doorbell under way at most, so only a peer that misbehaves fills the socket.
func (s *packetSocket) send(h header, payload []byte, fd int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out.data = appendFrame(s.out.data[:0], h, payload)
	s.out.rights = nil
	if fd != noFD {
		s.out.rights = unix.UnixRights(fd)
	}
	if err := s.raw.Control(s.transmit); err != nil {
		return err
	}
	if errors.Is(s.outErr, unix.EAGAIN) {
		return errOverrun
	}
	return s.outErr
}

// receive passes on each packet, and then closes its descriptors, until an error.
func (s *packetSocket) receive(handle func(data []byte, fds []int) error) (err error) {
	in := &packet{data: make([]byte, frameHeaderSize+maxPayload), rights: make([]byte, unix.CmsgSpace(4))}
	waitErr := s.raw.Read(func(socket uintptr) (done bool) {
		for err == nil {
			size, rights, callErr := in.call(unix.SYS_RECVMSG, socket, unix.MSG_CMSG_CLOEXEC)
			switch {
			case errors.Is(callErr, unix.EAGAIN):
				return false
			case callErr != nil:
				err = lost(callErr)
			case size == 0:
				err = lost(io.EOF)
			default:
				fds := receivedDescriptors(in.rights[:rights])
				err = handle(in.data[:size], fds)
				for _, fd := range fds {
					_ = unix.Close(fd)
				}
			}
		}
		return true
	})
	return errors.Join(err, waitErr)
}

func receivedDescriptors(rights []byte) (fds []int) {
	messages, _ := unix.ParseSocketControlMessage(rights)
	for i := range messages {
		more, _ := unix.ParseUnixRights(&messages[i])
		fds = append(fds, more...)
	}
	return fds
}

// close leaves the work to another goroutine, because closing waits for the receiver, which may be the caller.
func (s *packetSocket) close() { go s.conn.Close() } //nolint:errcheck // nothing is buffered
