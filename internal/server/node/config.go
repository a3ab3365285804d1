package node

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/gateway"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/verbs"
)

// Defaults of a node.
const (
	DefaultMaxConnections = 4096
	DefaultSessionTimeout = 6 * time.Second
	DefaultStartTimeout   = 15 * time.Second

	// MinPinned is the memory that a node must be able to pin before it is worth starting on RDMA alone.
	MinPinned = 64 << 20
)

// Config holds a node's settings.
type Config struct {
	Name      string // kept in the data folder; by default made from the address
	Rack      string
	Data      string
	Listen    string
	Advertise string // the address that others dial, if that is not Listen
	RESP      string // the Redis protocol; none if empty
	Admin     string // HTTP; none if empty
	Transport verbs.Provider
	Workers   int
	Cores     string // see cpu.Choose

	ZooKeeper       string // a standalone node has none
	SessionTimeout  time.Duration
	StartTimeout    time.Duration // for reaching ZooKeeper
	Silence         time.Duration
	HandoverTimeout time.Duration
	MaxConnections  int

	AdminToken, NodeToken string
	TLS                   access.TLSFiles
	Insecure              bool // listen beyond loopback even without the tokens
	Gateway               gateway.Limits

	// OwnsProcess says that nothing else runs in the node's process. Only then does the node budget the process's
	// descriptors and mappings, tune its garbage collector, and give its advertised address an alias.
	OwnsProcess bool
	// HostRoot stands in for "/" where the node reads the limits on its memory.
	HostRoot string

	// Initial are the keyspaces of a standalone node's first start.
	Initial []cluster.Keyspace
	// Settings are given to those keyspaces at each later start. What is zero in them stays as it is.
	Settings []cluster.Keyspace
	Log      *zap.Logger
}

// DefaultWorkers leaves half of the cores to persistence, the transports and clients on the same host.
func DefaultWorkers(nodesOnHost int) int { return min(max(runtime.GOMAXPROCS(0)/2/nodesOnHost, 1), 16) }

// Defaults returns the settings that need no thought.
func Defaults() Config {
	return Config{
		Workers: DefaultWorkers(1), Cores: "auto", SessionTimeout: DefaultSessionTimeout, StartTimeout: DefaultStartTimeout,
		HandoverTimeout: 30 * time.Second,
		Silence:         replication.DefaultSilence, MaxConnections: DefaultMaxConnections, Gateway: gateway.DefaultLimits(), Log: zap.NewNop(),
	}
}

func (c *Config) check() error {
	switch {
	case c.Data == "":
		return errors.New("a node needs a data folder: give --data")
	case c.Workers < 1 || c.Workers > wire.MaxLanes:
		return fmt.Errorf("%d workers: use 1 to %d", c.Workers, wire.MaxLanes)
	case c.Silence < 10*time.Millisecond || c.SessionTimeout < 10*time.Millisecond || c.MaxConnections < 1:
		return errors.New("--silence and --session-timeout must be 10ms or more, and --max-connections 1 or more")
	case c.Rack != "" && cluster.CheckName("rack", c.Rack) != nil:
		return cluster.CheckName("rack", c.Rack)
	case c.Transport == verbs.RDMA:
		return errors.Join(c.Gateway.Check(), verbs.CheckRDMA(MinPinned))
	}
	return c.Gateway.Check()
}

func (c *Config) hostRoot() string { return cmp.Or(c.HostRoot, "/") }

func (c *Config) advertised(bound net.Addr) (string, error) {
	if c.Advertise != "" {
		if _, _, err := net.SplitHostPort(c.Advertise); err != nil {
			return "", fmt.Errorf("--advertise needs HOST:PORT: %w", err)
		}
		return c.Advertise, nil
	}
	if addr := bound.(*net.TCPAddr); addr.IP.IsUnspecified() {
		host, err := os.Hostname()
		return net.JoinHostPort(host, fmt.Sprint(addr.Port)), err
	}
	return bound.String(), nil
}
