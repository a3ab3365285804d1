package local

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"syscall"
)

// A cluster has a hundred ports from its base port on. These are their offsets:
//
//	0 to 14   three for each ZooKeeper server: clients, quorum, election
//	20 to 97  three for each node: its own protocol, RESP, HTTP
//	99        none of its processes uses this one, so ReservePorts holds it to mark the range as taken
const (
	portRange       = 100
	portsPerProcess = 3
	firstNodePort   = 20
	markerPort      = portRange - 1

	maxZooKeepers = 5
	maxNodes      = (portRange - firstNodePort) / portsPerProcess
	maxBasePort   = 1<<16 - portRange

	loopback = "127.0.0.1"
)

// ReservePorts finds a base port whose range is free, and keeps other callers off it until release is called.
func ReservePorts() (base int, release func(), err error) {
	// All these ranges lie below the ports that the kernel hands out to outgoing connections.
	const (
		lowestBase = 10000
		ranges     = 220
	)
	for _, i := range rand.Perm(ranges) {
		base = lowestBase + i*portRange
		marker, err := listenOnLoopback(base + markerPort)
		if err != nil {
			continue
		}
		if portsFree(base, base+markerPort) {
			return base, func() { _ = marker.Close() }, nil
		}
		_ = marker.Close()
	}
	return 0, nil, errors.New("found no hundred free ports in a row on 127.0.0.1")
}

func listenOnLoopback(port int) (net.Listener, error) {
	return net.Listen("tcp", net.JoinHostPort(loopback, strconv.Itoa(port)))
}

func portsFree(from, to int) bool {
	for port := from; port < to; port++ {
		listener, err := listenOnLoopback(port)
		if err != nil {
			return false
		}
		_ = listener.Close()
	}
	return true
}

// CheckPorts returns an error unless the processes that are not running could listen.
func (c *Cluster) CheckPorts(ctx context.Context) error {
	for _, p := range c.topology().all() {
		if err := p.checkPorts(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (p *process) checkPorts(ctx context.Context) error {
	inOtherNamespace := p.enter != nil
	if inOtherNamespace || p.running() {
		return nil
	}
	for _, addr := range p.addrs {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
		if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("%s, which %s needs, is in use: stop what listens there, "+
				"or choose other ports with --base-port", addr, p.name)
		}
		if err != nil {
			return fmt.Errorf("%s cannot listen: choose other ports with --base-port: %w", p.name, err)
		}
		_ = listener.Close()
	}
	return nil
}
