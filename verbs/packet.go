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

	mu     sync.Mutex // guards out and outErr
	out    packet
	outErr error
	// transmit sends out and sets outErr. It is made once, because a closure for each packet would allocate.
	transmit func(socket uintptr)
}

// packet is the arguments of sendmsg or recvmsg.
type packet struct {
	data   []byte
	rights []byte // the control message with the descriptors
	vector unix.Iovec
	header unix.Msghdr
}

// call runs sendmsg or recvmsg without waiting, and returns how many bytes of data and of rights it has moved.
func (p *packet) call(trap, socket, flags uintptr) (data, rights int, err error) {
	p.vector = unix.Iovec{Base: &p.data[0]}
	p.vector.SetLen(len(p.data))
	p.header = unix.Msghdr{Iov: &p.vector, Iovlen: 1, Control: unsafe.SliceData(p.rights)}
	p.header.SetControllen(len(p.rights))
	moved, _, errno := unix.RawSyscall(trap, socket, uintptr(unsafe.Pointer(&p.header)), flags|unix.MSG_DONTWAIT)
	if errno != 0 {
		return 0, 0, errno
	}
	return int(moved), int(p.header.Controllen), nil
}

func newPacketSocket(conn *net.UnixConn) (*packetSocket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &packetSocket{conn: conn, raw: raw}
	s.transmit = func(socket uintptr) { _, _, s.outErr = s.out.call(unix.SYS_SENDMSG, socket, unix.MSG_NOSIGNAL) }
	return s, nil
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
	err := s.raw.Control(s.transmit)
	if err != nil {
		return err
	}
	if errors.Is(s.outErr, unix.EAGAIN) {
		return errOverrun
	}
	return s.outErr
}

// packetHandler takes a packet and its descriptors. Both are valid only during the call.
type packetHandler func(data []byte, fds []int) error

// receive passes on each packet, until there is an error.
func (s *packetSocket) receive(handle packetHandler) (err error) {
	const descriptorSize = 4
	in := &packet{
		data:   make([]byte, frameHeaderSize+maxPayload),
		rights: make([]byte, unix.CmsgSpace(descriptorSize)),
	}
	waitErr := s.raw.Read(func(socket uintptr) (done bool) {
		err = in.drain(socket, handle)
		return err != nil
	})
	return errors.Join(err, waitErr)
}

// drain receives into p and handles each packet. It returns nil once the socket is empty.
func (p *packet) drain(socket uintptr, handle packetHandler) error {
	for {
		size, rights, err := p.call(unix.SYS_RECVMSG, socket, unix.MSG_CMSG_CLOEXEC)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case err != nil:
			return lost(err)
		case size == 0:
			return lost(io.EOF)
		}
		fds := receivedDescriptors(p.rights[:rights])
		err = handle(p.data[:size], fds)
		for _, fd := range fds {
			_ = unix.Close(fd)
		}
		if err != nil {
			return err
		}
	}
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
