package drill

import (
	"context"
	"errors"
	"os"
	"syscall"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/verbs"
)

// testbed is a cluster of three nodes that the drill may hurt.
type testbed interface {
	addrs(context.Context) []string
	status(context.Context) *health.Status
	// signal waits for the end of a process that it ends.
	signal(ctx context.Context, name string, signal syscall.Signal) error
	start(ctx context.Context, name string) error
	// heal starts whatever is dead, and waits until the cluster is healthy.
	heal(context.Context) error
	// close returns where the data and logs are, if it was asked to keep them and can.
	close(ctx context.Context, keep bool) (kept string, err error)
}

// scratch is a local cluster in a temporary folder.
type scratch struct {
	*local.Cluster
	network      *network // nil on loopback
	mounts       []string
	releasePorts func()
}

func openScratch(ctx context.Context, settings local.Settings, needs needs) (_ *scratch, err error) {
	s := &scratch{Cluster: &local.Cluster{}}
	settings.BasePort, s.releasePorts, err = local.ReservePorts()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_, _ = s.close(context.WithoutCancel(ctx), true) // the error points to its logs
		}
	}()
	s.Dir, err = os.MkdirTemp("", "hydra-drill-")
	if err != nil {
		return nil, err
	}
	if needs == signalsOnly {
		settings.NodeHosts = steppableHosts(s.Dir, settings.Nodes)
	}
	if needs == ensemble {
		settings.ZooKeepers = 3
	}
	if needs == newCluster {
		settings.Memory = 2 << 20 // too little for the first keyspaces to be split, which would only take time
	}
	if needs == ownNetwork {
		s.network, err = newNetwork(ctx, settings.Nodes)
		if err != nil {
			return nil, err
		}
		settings.Host = zooKeeperIP
		settings.NodeHosts = s.network.hosts
		if settings.Transport == verbs.SHM.String() {
			settings.Transport = verbs.Auto.String() // shared memory for a node's neighbours, TCP for the rest
		}
	}
	up, _, err := local.Up(ctx, s.Dir, func(chosen *local.Settings) { *chosen = settings }, local.Silent{})
	if up != nil {
		s.Cluster = up
	}
	if err == nil && needs == smallDisks {
		err = s.shrinkDisks(ctx)
	}
	return s, err
}

func (s *scratch) addrs(context.Context) []string             { return s.Addrs() }
func (s *scratch) status(ctx context.Context) *health.Status  { return s.Status(ctx) }
func (s *scratch) start(_ context.Context, name string) error { return s.Start(name) }

func (s *scratch) signal(ctx context.Context, name string, signal syscall.Signal) error {
	return s.Signal(ctx, name, signal)
}

func (s *scratch) heal(ctx context.Context) error {
	return s.resize(ctx, s.Nodes)
}

func (s *scratch) resize(ctx context.Context, nodes int) error {
	up, _, err := local.Up(ctx, s.Dir, func(settings *local.Settings) { settings.Nodes = nodes }, local.Silent{})
	if up != nil {
		s.Cluster = up
	}
	return err
}

func (s *scratch) close(ctx context.Context, keep bool) (kept string, err error) {
	defer s.releasePorts()
	if s.Nodes > 0 {
		err = s.Kill(ctx)
	}
	for _, mount := range s.mounts {
		err = errors.Join(err, syscall.Unmount(mount, syscall.MNT_DETACH))
	}
	if s.network != nil {
		err = errors.Join(err, s.network.close(ctx))
	}
	if keep || err != nil {
		return s.Dir, err
	}
	return "", os.RemoveAll(s.Dir)
}
