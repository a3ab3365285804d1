package verbs

import "net"

// sideChannel is what a provider has set up beside the TCP socket of the handshake. At most one field is set, and
// none for tcp.
type sideChannel struct {
	unix *net.UnixConn
	rdma *ibvLink
}

func (s sideChannel) provider() Provider {
	switch {
	case s.unix != nil:
		return SHM
	case s.rdma != nil:
		return RDMA
	default:
		return TCP
	}
}

// discard frees a side channel that will not be started.
func (s sideChannel) discard() {
	if s.unix != nil {
		_ = s.unix.Close()
	}
	if s.rdma != nil {
		s.rdma.destroy()
	}
}

// start gives a connection its link, which takes over the side channel and the socket of the handshake.
func (s sideChannel) start(c *Conn, socket net.Conn) error {
	switch s.provider() {
	case SHM:
		_ = socket.Close()
		err := startSHM(c, s.unix)
		if err != nil {
			s.discard()
			return err
		}
	case RDMA:
		s.rdma.start(c, socket)
	default:
		startTCP(c, socket)
	}
	return nil
}
