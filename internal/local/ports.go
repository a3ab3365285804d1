package local

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
)

// ReservePorts finds a base port whose range is free, and keeps other callers off it until release. The
// range lies below the ports that the kernel hands out to outgoing connections.
func ReservePorts() (base int, release func(), err error) {
	const first, ranges = 10000, 220
	for _, i := range rand.Perm(ranges) {
		base = first + i*portRange
		// No process of a cluster uses the last port, so holding it marks the range as taken.
		marker, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", base+portRange-1))
		if err != nil {
			continue
		}
		if portsFree(base, base+portRange-1) {
			return base, func() { _ = marker.Close() }, nil
		}
		_ = marker.Close()
	}
	return 0, nil, errors.New("found no hundred free ports in a row on 127.0.0.1")
}

func portsFree(from, to int) bool {
	for port := from; port < to; port++ {
		listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		if err != nil {
			return false
		}
		_ = listener.Close()
	}
	return true
}
