package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/swat"
	"github.com/hydradb/hydradb/verbs"
)

const zooKeeperTimeout = 3 * health.ProbeTimeout

// ZooKeeper checks that the ensemble answers, and lets us in.
func ZooKeeper(ctx context.Context, ensemble swat.ZooKeeper) Finding {
	ctx, cancel := context.WithTimeout(ctx, zooKeeperTimeout)
	defer cancel()
	view, err := swat.Look(ctx, ensemble)
	switch {
	case errors.Is(err, swat.ErrWrongCluster):
		return zooKeeperCheck.found(OK, "it answers, and holds no cluster yet")
	case err != nil:
		return zooKeeperCheck.foundError(Failure, err)
	case len(view.Swat) == 0:
		return zooKeeperCheck.found(Warning,
			"it answers, but no SWAT member runs, so there can be no failover: start two with `hydractl swat`")
	}
	return zooKeeperCheck.found(OK,
		"it answers, and knows of %d nodes and %d SWAT members", len(view.Nodes), len(view.Swat))
}

// LocalZooKeeper checks that a local cluster can start a ZooKeeper of its own.
func LocalZooKeeper() Finding {
	return zooKeeperCheck.judge(local.CheckZooKeeper(), Failure, "it is installed, and so is Java")
}

// NoZooKeeper is the finding for a standalone node.
func NoZooKeeper() Finding { return zooKeeperCheck.found(OK, "a node without --zk needs none") }

// Listener is an address that a node is to listen on, with the flag that names it.
type Listener struct {
	Flag string
	Addr string // "" if the node does without
}

// Ports checks a node's addresses, of which the one for its own protocol comes first. If a node answers there, it is
// taken to be the node itself, which holds the other addresses too.
func Ports(ctx context.Context, listeners []Listener) Finding {
	var problems []error
	for i, l := range listeners {
		if l.Addr == "" {
			continue
		}
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", l.Addr)
		switch {
		case err == nil:
			_ = listener.Close()
		case !errors.Is(err, syscall.EADDRINUSE):
			problems = append(problems,
				fmt.Errorf("%w: give %s an address of this host, with a port above 1023", err, l.Flag))
		case i == 0 && isNode(ctx, l.Addr):
			return portsCheck.found(OK, "a node runs at %s", l.Addr)
		default:
			problems = append(problems,
				fmt.Errorf("%s is in use: stop what listens there (see `ss -ltnp`), or change %s", l.Addr, l.Flag))
		}
	}
	return portsCheck.judge(errors.Join(problems...), Failure, "they are free")
}

// isNode reports whether a node listens at an address. A refusal for the lack of TLS counts, as only a node sends it.
func isNode(ctx context.Context, addr string) bool {
	ctx, cancel := context.WithTimeout(ctx, health.ProbeTimeout)
	defer cancel()
	_, err := verbs.Ask(ctx, verbs.Address{HostPort: addr}, nil)
	return err == nil || strings.Contains(err.Error(), "takes TLS only")
}

// LocalPorts checks the ports of a local cluster.
func LocalPorts(ctx context.Context, c *local.Cluster) Finding {
	good := fmt.Sprintf("those from %d on are free, or the cluster's own", c.BasePort)
	return portsCheck.judge(c.CheckPorts(ctx), Failure, good)
}
