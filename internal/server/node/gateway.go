package node

import (
	"net"
	"strconv"

	"github.com/hydradb/hydradb/internal/server/gateway"
)

func (n *Node) serveRESP() error {
	if n.config.RESP == "" {
		return nil
	}
	listener, err := net.Listen("tcp", n.config.RESP)
	if err != nil {
		return listenError("--resp", n.config.RESP, err)
	}
	n.self.RESP = n.reachable(listener)
	limits := n.config.Gateway
	limits.Memory = n.gatewayMemory
	caller := n.caller
	caller.Gateway = true
	n.gateway, err = gateway.Serve(listener, gateway.Config{
		Limits: limits, Guard: n.guard, TLS: n.listening, Node: n.self.Addr, Caller: caller,
		Pollers: n.config.Workers, Log: n.log, Admit: n.host.admit,
	})
	return err
}

// allowedGatewayMemory keeps the buffers of Redis clients to an eighth of the memory, since nothing else stops them.
func (n *Node) allowedGatewayMemory() uint64 {
	state := n.host.state()
	limits := n.config.Gateway
	least := uint64(state.leastMemory())
	if least == 0 || n.config.RESP == "" {
		return limits.Memory
	}
	return min(limits.Memory, max(least/8, limits.ClientMemory))
}

// reachable returns a listener's address, with the node's host in place of "any".
func (n *Node) reachable(listener net.Listener) string {
	bound := listener.Addr().(*net.TCPAddr)
	if host, _, _ := net.SplitHostPort(n.self.Addr); bound.IP.IsUnspecified() {
		return net.JoinHostPort(host, strconv.Itoa(bound.Port))
	}
	return bound.String()
}

// RESPAddr returns the address of the Redis protocol, if there is one.
func (n *Node) RESPAddr() string { return n.self.RESP }
