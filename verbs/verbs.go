// Package verbs offers one-sided memory operations between processes, over RDMA, shared memory or TCP.
//
// An owner registers a [Region] in a [Domain]. A peer on a [Conn] attaches it by its [Key], and then posts
// READ, WRITE and compare-and-swap to a [Queue] without the owner's threads taking part. On every provider:
//
//   - Operations of one queue complete in the order posted. A READ sees the WRITEs posted before it.
//   - The bytes of one transfer may land in any order, and a READ can tear; aligned words do not.
//   - A posted operation that fails breaks its connection, and may still have written.
//   - Once [Region.Revoke] returns, an operation on that region fails, or its effect was complete before.
package verbs

import (
	"crypto/tls"
	"errors"
	"fmt"
)

// Provider names a way to reach a peer's memory.
type Provider uint8

// The providers. Auto takes the first of SHM, RDMA and TCP that both ends can use.
const (
	Auto Provider = 0
	TCP  Provider = 1 << 0
	SHM  Provider = 1 << 1
	RDMA Provider = 1 << 2
)

var providerNames = map[Provider]string{Auto: "auto", TCP: "tcp", SHM: "shm", RDMA: "rdma"}

func (p Provider) String() string { return providerNames[p] }

// ParseProvider is the reverse of [Provider.String].
func ParseProvider(name string) (Provider, error) {
	for provider, known := range providerNames {
		if name == known {
			return provider, nil
		}
	}
	return Auto, fmt.Errorf("unknown transport %q: use auto, rdma, shm or tcp", name)
}

// Address says where to listen or dial, and how.
type Address struct {
	HostPort string
	Provider Provider
	// TLS, unless it is nil, covers the handshake, the control frames and all operations on tcp. It covers
	// no operation on RDMA.
	TLS *tls.Config
}

func (p Provider) allows(other Provider) bool { return p == Auto || p == other }

var (
	// ErrClosed means that this end closed the connection.
	ErrClosed = errors.New("connection closed")
	// ErrAccess means that a region is unknown, revoked or read-only, or that a range lies outside it.
	ErrAccess = errors.New("remote access refused")
	// ErrProtocol means that the peer sent something malformed.
	ErrProtocol = errors.New("protocol violation")
	// errNoRDMA means that this build or this host cannot use RDMA.
	errNoRDMA = errors.New("RDMA is not available")

	errOverrun = errors.New("the peer has fallen too far behind the posted operations")
)
