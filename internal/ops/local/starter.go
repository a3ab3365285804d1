package local

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/server/node"
)

// starter is one run of Up.
type starter struct {
	*Cluster
	observer Observer
	needed   []*process
	started  map[string]bool
	fatal    error // that waiting cannot mend
}

func (c *Cluster) newStarter(observer Observer) *starter {
	return &starter{Cluster: c, observer: observer, started: map[string]bool{}}
}

func (s *starter) run(ctx context.Context) (status *health.Status, err error) {
	if err := s.startZooKeeper(ctx); err != nil {
		return nil, err
	}
	// SWAT comes last, so that it does not work around nodes that are only still loading.
	if err := s.stage(ctx, "starting the nodes", s.nodes(), func() (waitingFor []string) {
		survey := s.survey(ctx)
		if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](survey.Err); ok {
			s.fatal = fmt.Errorf("the certificate must be valid for 127.0.0.1, and signed by --tls-ca: %w", untrusted)
		}
		if refusal, ok := errors.AsType[*wire.Refusal](survey.Err); ok && refusal.Code == wire.CodeStarting {
			activity, _, _ := strings.Cut(refusal.Message, ":")
			s.observer.Progress("starting the nodes: " + activity) // a migration tells how far it has come
		}
		if survey.View != nil {
			s.Removed = survey.View.Catalog.Placement.Removed // which may have been done by way of --addr
		}
		return slices.DeleteFunc(s.Addrs(), func(addr string) bool {
			answer := survey.Answers[addr]
			return answer != nil && survey.All(func(view *cluster.View) bool { return view.Running(answer.Node) })
		})
	}); err != nil {
		return nil, err
	}
	if err := s.save(); err != nil {
		return nil, err
	}
	healthy := func() []string {
		status = s.Status(ctx)
		if !status.Healthy && status.OnlyDisksAtFault() {
			// Waiting would not help, and a full cluster must start in order to be freed.
			for _, problem := range status.Problems {
				s.observer.Warn(problem)
			}
			return nil
		}
		if status.Healthy && !status.Even {
			s.observer.Progress("evening the load out")
			return []string{"the cluster serves, and its copies are still moving"}
		}
		return status.Problems
	}
	if err := s.stage(ctx, "waiting for every copy to be in sync", s.swat(), healthy); err != nil || s.Founded {
		return status, err
	}
	if err := s.found(ctx); err != nil {
		return nil, err
	}
	return status, s.stage(ctx, "waiting for the keyspaces", nil, healthy)
}

func (s *starter) startZooKeeper(ctx context.Context) error {
	return s.stage(ctx, "starting ZooKeeper", s.zooKeepers(), func() (waitingFor []string) {
		return slices.DeleteFunc(mainAddrs(s.zooKeepers()), func(addr string) bool { return ZooKeeperMode(ctx, addr) != "" })
	})
}

// StartZooKeeper starts the cluster's ZooKeeper, and nothing else.
func (c *Cluster) StartZooKeeper(ctx context.Context) error {
	return c.newStarter(Silent{}).startZooKeeper(ctx)
}

// UpZooKeeper is Up for the cluster's ZooKeeper alone.
func UpZooKeeper(ctx context.Context, dir string, change func(*Settings)) (*Cluster, error) {
	c, err := prepare(ctx, dir, change)
	if err != nil {
		return nil, err
	}
	return c, c.StartZooKeeper(ctx)
}

// stage keeps more processes running, and waits until nothing is awaited.
func (s *starter) stage(ctx context.Context, what string, more []*process, awaited func() []string) error {
	s.needed = append(s.needed, more...)
	s.observer.Progress(what)
	var last []string
	err := control.Poll(ctx, func() (bool, error) {
		if err := s.keepRunning(); err != nil {
			return false, err
		}
		if now := awaited(); ctx.Err() == nil {
			last = now
			return len(now) == 0, s.fatal
		}
		return false, nil
	})
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave up %s (%s): see the logs in %s, or allow more with --timeout: %w",
			what, strings.Join(last, "; "), s.path(logsDir), err)
	}
	return err
}

// keepRunning starts each process once. It looks at every turn, since one that was killed a moment ago
// may still have seemed alive at the first.
func (s *starter) keepRunning() error {
	for _, p := range s.needed {
		switch pid, frozen := p.state(); {
		case frozen:
			return fmt.Errorf("%s is frozen: thaw it with `kill -CONT %d`, or kill it, and run this again", p.name, pid)
		case pid != 0 || slices.Contains(s.Removed, p.name):
		case s.started[p.name] && strings.Contains(p.lastWords(), node.ErrRemoved.Error()):
			s.Removed = append(s.Removed, p.name)
		case s.started[p.name]:
			return fmt.Errorf("%s has exited. The end of %s:\n%s", p.name, p.logPath(), p.lastWords())
		default:
			s.started[p.name] = true
			if err := p.start(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *starter) found(ctx context.Context) error {
	s.observer.Progress("creating the keyspaces")
	// With a primary on each node, all of them and their clients would take turns at the cores for every few writes.
	if s.Nodes > 1 && runtime.GOMAXPROCS(0) <= s.Nodes {
		_, err := s.reach(s.Addrs()).Order(ctx, wire.Order{Together: new(true)})
		if err != nil {
			return err
		}
	}
	for _, keyspace := range cluster.InitialKeyspaces(s.Durability, s.Memory, s.Lease) {
		created, err := s.reach(s.Addrs()).Create(ctx, keyspace)
		switch {
		case wire.Refused(err, wire.CodeExists):
		case err != nil:
			return err
		case created.Mode == cluster.Store && created.Copies < cluster.DefaultCopies:
			s.observer.Warn(fmt.Sprintf("with fewer than %d nodes, %q has copies %d and min-copies %d: it takes no writes while a node is down",
				cluster.DefaultCopies, created.Name, created.Copies, created.MinCopies))
		}
	}
	s.Founded = true
	return s.save()
}
