package local

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/server/node"
)

// starter starts a cluster's processes in stages, for one run of Up or Restart. It starts each process at most once,
// and fails with the end of its log if a process of this or an earlier stage exits.
type starter struct {
	cluster  *Cluster
	observer Observer
	needed   processes       // of all stages so far
	started  map[string]bool // by name
	status   *health.Status  // as last seen
}

// readiness returns what a stage is still waiting for. An error means that waiting cannot help.
type readiness func(context.Context) (waitingFor []string, err error)

func newStarter(c *Cluster, observer Observer) *starter {
	return &starter{cluster: c, observer: observer, started: map[string]bool{}}
}

// startAll starts SWAT last, so that it does not work around nodes that are only still loading their data.
func (s *starter) startAll(ctx context.Context) (*health.Status, error) {
	t := s.cluster.topology()
	if err := s.startZooKeeper(ctx); err != nil {
		return nil, err
	}
	if err := s.runStage(ctx, "starting the nodes", t.nodes(), s.nodesRegistered); err != nil {
		return nil, err
	}
	if err := s.cluster.save(); err != nil { // the nodes may have told of removals
		return nil, err
	}
	err := s.runStage(ctx, "waiting for every copy to be in sync", t.swat(), s.clusterSettled)
	if err != nil || s.cluster.Founded {
		return s.status, err
	}
	if err := s.createKeyspaces(ctx); err != nil {
		return nil, err
	}
	err = s.runStage(ctx, "waiting for the keyspaces", nil, s.clusterSettled)
	return s.status, err
}

func (s *starter) startZooKeeper(ctx context.Context) error {
	servers := s.cluster.topology().zooKeepers()
	return s.runStage(ctx, "starting ZooKeeper", servers, func(ctx context.Context) ([]string, error) {
		serves := func(addr string) bool { return ZooKeeperMode(ctx, addr) != "" }
		return slices.DeleteFunc(servers.mainAddrs(), serves), nil
	})
}

// restart stops one process, starts it again, and waits until the cluster is healthy.
func (s *starter) restart(ctx context.Context, p *process) error {
	s.observer.Progress("stopping " + p.name)
	if err := p.stop(ctx, syscall.SIGTERM); err != nil {
		return err
	}
	return s.runStage(ctx, "starting "+p.name, processes{p}, func(ctx context.Context) ([]string, error) {
		return s.cluster.Status(ctx).Problems, nil
	})
}

// runStage starts some more processes, and polls until there is nothing left to wait for.
func (s *starter) runStage(ctx context.Context, what string, more processes, ready readiness) error {
	s.needed = append(s.needed, more...)
	s.observer.Progress(what)
	var lastAwaited []string
	err := control.Poll(ctx, func() (bool, error) {
		// This is done at every poll, since a process that was killed a moment ago may have seemed alive at the first.
		for _, p := range s.needed {
			if err := s.ensureRunning(p); err != nil {
				return false, err
			}
		}
		awaited, err := ready(ctx)
		if ctx.Err() != nil {
			return false, nil // the answer was cut short, so the previous one tells more
		}
		lastAwaited = awaited
		return len(awaited) == 0, err
	})
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave up %s (%s): see the logs in %s, or allow more with --timeout: %w",
			what, strings.Join(lastAwaited, "; "), s.cluster.folder().path(logsDir), err)
	}
	return err
}

// ensureRunning starts a process that does not run, unless it has been started before or has been removed.
func (s *starter) ensureRunning(p *process) error {
	pid, frozen := p.state()
	switch {
	case frozen:
		return fmt.Errorf("%s is frozen: thaw it with `kill -CONT %d`, or kill it, and run this again", p.name, pid)
	case pid != 0 || slices.Contains(s.cluster.Removed, p.name):
		return nil
	case !s.started[p.name]:
		s.started[p.name] = true
		return p.start()
	case strings.Contains(p.logTail(), node.ErrRemoved.Error()):
		s.cluster.Removed = append(s.cluster.Removed, p.name)
		return nil
	}
	return fmt.Errorf("%s has exited. The end of %s:\n%s", p.name, p.logPath(), p.logTail())
}

// nodesRegistered waits for the nodes that do not answer, or that some other node does not know to be running.
func (s *starter) nodesRegistered(ctx context.Context) (waitingFor []string, err error) {
	survey, _ := s.cluster.survey(ctx) // prepare has checked the credentials
	if refusal, ok := errors.AsType[*wire.Refusal](survey.Err); ok && refusal.Code == wire.CodeStarting {
		activity, _, _ := strings.Cut(refusal.Message, ":")
		s.observer.Progress("starting the nodes: " + activity) // a migration tells how far it has come
	}
	if survey.View != nil {
		// A node may have been removed by way of --addr, which does not update this folder.
		s.cluster.Removed = survey.View.Catalog.Placement.Removed
	}
	waitingFor = slices.DeleteFunc(s.cluster.Addrs(), func(addr string) bool {
		answer := survey.Answers[addr]
		return answer != nil && survey.All(func(view *cluster.View) bool { return view.Running(answer.Node) })
	})
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](survey.Err); ok {
		err = fmt.Errorf("the certificate must be valid for 127.0.0.1, and signed by --tls-ca: %w", untrusted)
	}
	return waitingFor, err
}

// clusterSettled waits until the cluster is healthy and its load is even.
func (s *starter) clusterSettled(ctx context.Context) (waitingFor []string, err error) {
	s.status = s.cluster.Status(ctx)
	switch {
	case !s.status.Healthy && s.status.OnlyDisksAtFault():
		// Waiting would not help, and a full cluster must start in order to be freed.
		for _, problem := range s.status.Problems {
			s.observer.Warn(problem)
		}
		return nil, nil
	case s.status.Healthy && !s.status.Even:
		s.observer.Progress("evening the load out")
		return []string{"the cluster serves, and its copies are still moving"}, nil
	}
	return s.status.Problems, nil
}

// createKeyspaces gives a new cluster its first keyspaces, and records that it has been founded.
func (s *starter) createKeyspaces(ctx context.Context) error {
	s.observer.Progress("creating the keyspaces")
	nodes, err := s.cluster.Reach()
	if err != nil {
		return err
	}
	// On a host with few cores, one node leads all shards. With a primary on each node, all of them and their clients
	// would take turns at the cores for every few writes.
	if s.cluster.Nodes > 1 && runtime.GOMAXPROCS(0) <= s.cluster.Nodes {
		if _, err := nodes.Order(ctx, wire.Order{Together: new(true)}); err != nil {
			return err
		}
	}
	for _, keyspace := range s.cluster.initialKeyspaces() {
		created, err := nodes.Create(ctx, keyspace)
		if wire.Refused(err, wire.CodeExists) {
			continue // an earlier run got this far
		}
		if err != nil {
			return err
		}
		if created.Mode == cluster.Store && created.Copies < cluster.DefaultCopies {
			s.observer.Warn(fmt.Sprintf("with fewer than %d nodes, %q has copies %d and min-copies %d: "+
				"it takes no writes while a node is down",
				cluster.DefaultCopies, created.Name, created.Copies, created.MinCopies))
		}
	}
	s.cluster.Founded = true
	return s.cluster.save()
}
