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
	// aliases maps an advertised address to the address to dial in its place.
	aliases sync.Map
	// advertised maps the address of one of our listeners to its advertised address.
	advertised sync.Map
	// followingHints is set by FollowHints.
	followingHints atomic.Bool
)

// Advertise declares that others know one of our listeners by an address, until withdraw is called.
func Advertise(listener net.Addr, as string) (withdraw func()) {
	bound := listener.(*net.TCPAddr)
	local := bound.String()
	if bound.IP.IsUnspecified() {
		local = net.JoinHostPort("127.0.0.1", strconv.Itoa(bound.Port))
	}
	aliases.Store(as, local)
	advertised.Store(bound.String(), as)
	return func() {
		aliases.Delete(as)
		advertised.Delete(bound.String())
	}
}

// Resolve returns what to dial for an address: its alias if it has one, and else the address itself.
func Resolve(addr string) string {
	if local, found := aliases.Load(addr); found {
		return local.(string)
	}
	return addr
}

// Hint is what a listener tells a caller on its own host, so that the caller can learn an alias.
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
func FollowHints() { followingHints.Store(true) }

// Learn sets an alias from the hint, if any, that came over a socket which we have dialled. It takes only a hint from
// this host that points to the very address that we have reached.
func Learn(hint *Hint, socket net.Conn) {
	if hint == nil || !followingHints.Load() {
		return
	}
	if withinHost(socket) && hint.Reached == socket.RemoteAddr().String() {
		aliases.Store(hint.Advertised, hint.Reached)
	}
}

// withinHost reports whether both ends of a TCP socket are on this host.
func withinHost(socket net.Conn) bool {
	local, _ := socket.LocalAddr().(*net.TCPAddr)
	remote, _ := socket.RemoteAddr().(*net.TCPAddr)
	return local != nil && remote != nil && (remote.IP.IsLoopback() || remote.IP.Equal(local.IP))
}
