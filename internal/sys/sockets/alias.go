package sockets

import (
	"net"
	"strconv"
	"sync"
	"sync/atomic"
)

// An alias lets a process reach a listener on its own host whose advertised address works only from elsewhere: behind
// NAT, on a container's published port, or under a name that does not resolve here.
//
// The aliases hold for the whole process, so that no caller can forget them. Only a process that deals with one
// cluster may set any.
var (
	direct     sync.Map // advertised address to the one to dial
	advertised sync.Map // address of one of our listeners to its advertised one
	learning   atomic.Bool
)

// Advertise declares that others know one of our listeners by an address, until withdraw is called.
func Advertise(listener net.Addr, as string) (withdraw func()) {
	bound := listener.(*net.TCPAddr)
	local := bound.String()
	if bound.IP.IsUnspecified() {
		local = net.JoinHostPort("127.0.0.1", strconv.Itoa(bound.Port))
	}
	direct.Store(as, local)
	advertised.Store(bound.String(), as)
	return func() {
		direct.Delete(as)
		advertised.Delete(bound.String())
	}
}

// Resolve returns what to dial for an address.
func Resolve(addr string) string {
	if local, found := direct.Load(addr); found {
		return local.(string)
	}
	return addr
}

// Hint is what a listener tells a caller on its own host.
type Hint struct {
	Advertised string `json:"advertised"`
	// Reached is the listener's end of the socket. Behind a proxy it is not what the caller has dialled, and the
	// proxy may lead to another listener next time.
	Reached string `json:"reached"`
}

// HintFor returns the hint for a socket that a listener has accepted, or nil.
func HintFor(listener net.Addr, socket net.Conn) *Hint {
	as, found := advertised.Load(listener.String())
	if !found || !withinHost(socket) {
		return nil
	}
	return &Hint{Advertised: as.(string), Reached: socket.LocalAddr().String()}
}

// FollowHints makes Learn take effect. A library must not call it: a listener of one cluster could claim the address
// of another's, and so get its tokens.
func FollowHints() { learning.Store(true) }

// Learn takes the hint, if any, that came over a socket which we have dialled.
func Learn(hint *Hint, socket net.Conn) {
	if hint != nil && learning.Load() && withinHost(socket) && hint.Reached == socket.RemoteAddr().String() {
		direct.Store(hint.Advertised, hint.Reached)
	}
}

func withinHost(socket net.Conn) bool {
	local, _ := socket.LocalAddr().(*net.TCPAddr)
	remote, _ := socket.RemoteAddr().(*net.TCPAddr)
	return local != nil && remote != nil && (remote.IP.IsLoopback() || remote.IP.Equal(local.IP))
}
