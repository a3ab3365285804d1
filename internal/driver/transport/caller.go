package transport

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

// Caller is what it takes to reach a node. The zero one does for a cluster without credentials.
type Caller struct {
	Token string
	TLS   *tls.Config
	// Gateway marks the connections of a node's Redis gateway, each of which stands for many clients.
	Gateway bool
}

func (c Caller) hello(hello wire.Hello) []byte {
	hello.Token = c.Token
	hello.Gateway = c.Gateway
	return wire.JSON(hello)
}

// Ask puts a question to the node at addr.
func (c Caller) Ask(ctx context.Context, addr string, hello wire.Hello) (*wire.Welcome, error) {
	reply, err := verbs.Ask(ctx, verbs.Address{HostPort: addr, TLS: c.TLS}, c.hello(hello))
	if err != nil {
		return nil, err
	}
	return parseWelcome(addr, reply)
}

// Connect sets up a connection to the node at addr, with the channels that specs asks for.
func (c Caller) Connect(ctx context.Context, domain *verbs.Domain, addr string, provider verbs.Provider, hello wire.Hello,
	specs func(*wire.Welcome) []Spec,
) (*verbs.Conn, []*Channel, error) {
	conn, welcome, err := c.dial(ctx, domain, addr, provider, hello)
	if err != nil {
		return nil, nil, err
	}
	channels, err := Open(ctx, conn, specs(welcome)...)
	if err == nil {
		return conn, channels, nil
	}
	conn.Close()
	if provider == verbs.Auto && conn.Provider() == verbs.RDMA { // most likely one end cannot pin its rings
		if conn, channels, fallbackErr := c.Connect(ctx, domain, addr, verbs.TCP, hello, specs); fallbackErr == nil {
			return conn, channels, nil
		}
	}
	return nil, nil, fmt.Errorf("%s: set up rings over %s: %w", addr, conn.Provider(), err)
}

func (c Caller) dial(ctx context.Context, domain *verbs.Domain, addr string, provider verbs.Provider, hello wire.Hello) (*verbs.Conn, *wire.Welcome, error) {
	conn, reply, err := domain.Dial(ctx, verbs.Address{HostPort: addr, Provider: provider, TLS: c.TLS}, c.hello(hello))
	if declined, ok := errors.AsType[*verbs.DeclinedError](err); ok {
		if _, refusal := parseWelcome(addr, declined.Reply); refusal != nil {
			err = refusal
		}
	}
	if err != nil {
		return nil, nil, err
	}
	welcome, err := parseWelcome(addr, reply)
	if err != nil {
		conn.Close()
		return nil, nil, err
	}
	return conn, welcome, nil
}

func parseWelcome(addr string, reply []byte) (*wire.Welcome, error) {
	var welcome wire.Welcome
	if json.Unmarshal(reply, &welcome) != nil || welcome.Lanes < 0 || welcome.Lanes > wire.MaxLanes {
		return nil, fmt.Errorf("%s: %w: it answered %.200q", addr, verbs.ErrProtocol, reply)
	}
	if welcome.Refusal != nil {
		return nil, welcome.Refusal
	}
	return &welcome, nil
}
