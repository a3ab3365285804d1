package local

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"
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

// CheckPorts returns an error unless the processes that are not running could listen.
func (c *Cluster) CheckPorts(ctx context.Context) error {
	for _, p := range c.processes() {
		for i := 0; i < len(p.addrs) && p.pid() == 0 && p.enter == nil; i++ {
			listener, err := new(net.ListenConfig).Listen(ctx, "tcp", p.addrs[i])
			if errors.Is(err, syscall.EADDRINUSE) {
				return fmt.Errorf("%s, which %s needs, is in use: stop what listens there, or choose other ports with --base-port", p.addrs[i], p.name)
			}
			if err != nil {
				return fmt.Errorf("%s cannot listen: choose other ports with --base-port: %w", p.name, err)
			}
			_ = listener.Close()
		}
	}
	return nil
}
