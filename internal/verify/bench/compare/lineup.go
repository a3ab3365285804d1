package compare

import (
	"context"
	"fmt"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/verbs"
)

// lineup is one loaded server of each kind, with one copy and no persistence, and the best clients for each.
type lineup struct {
	node        *node
	redisServer *server

	// These three are our client, on the same node.
	oneSided  entrant
	byMessage entrant // over the one-sided transport
	tcp       entrant

	redis     entrant
	pipelined entrant // on the same Redis server
	memcached entrant

	// emptyBytes is the resident memory of each server before it held any record, by process id.
	emptyBytes map[int]float64
}

// sharedLineup sets the lineup up for the first case that asks. It lasts until the end of the run, so a case must ask
// before it marks the lab for a clean-up. Loading the servers also measures their memory, as the case "memory".
func (s *session) sharedLineup(ctx context.Context) (*lineup, error) {
	if s.lineup != nil {
		return s.lineup, nil
	}
	r := s.newCase("memory")
	l := &lineup{}
	if err := l.startServers(ctx, r); err != nil {
		return nil, err
	}
	if err := l.dialOurs(ctx, r); err != nil {
		return nil, err
	}
	if err := l.choosePeers(ctx, r); err != nil {
		return nil, err
	}
	if err := l.load(ctx, r); err != nil {
		return nil, err
	}
	s.lineup = l
	return l, nil
}

func (l *lineup) startServers(ctx context.Context, r *caseRun) (err error) {
	l.node, err = startNode(ctx, r.lab, cluster.None)
	if err != nil {
		return err
	}
	l.redisServer, err = startRedis(ctx, r.lab)
	if err != nil {
		return err
	}
	l.emptyBytes = map[int]float64{
		l.node.pid:        residentBytes(l.node.pid),
		l.redisServer.pid: residentBytes(l.redisServer.pid),
	}
	return nil
}

func (l *lineup) dialOurs(ctx context.Context, r *caseRun) (err error) {
	dial := func(transport, remark string, options ...client.Option) (entrant, error) {
		store, err := dialHydra(ctx, r.lab, []string{l.node.tcp.addr}, transport, options...)
		return entrant{name: hydraName + ", " + transport + remark, store: store, pids: []int{l.node.pid}}, err
	}
	l.oneSided, err = dial(r.Transport, "")
	if err != nil {
		return err
	}
	l.byMessage, err = dial(r.Transport, ", messages only", client.WithPointerCache(0), client.WithTwoReadPath(false))
	if err != nil {
		return err
	}
	l.tcp, err = dial(verbs.TCP.String(), "")
	return err
}

// candidates are all the ways to reach each peer.
type candidates struct {
	redis     []entrant
	pipelined []entrant
	memcached []entrant
}

// choosePeers tries each peer's sockets and settings, and keeps the fastest.
func (l *lineup) choosePeers(ctx context.Context, r *caseRun) (err error) {
	var all candidates
	for _, at := range []endpoint{l.redisServer.tcp, l.redisServer.unix} {
		if err := l.addRedisCandidates(r, &all, at); err != nil {
			return err
		}
		if err := l.addMemcachedCandidate(ctx, r, &all, at.network); err != nil {
			return err
		}
	}

	l.redis, err = r.racer.chooseFastest(ctx, all.redis)
	if err != nil {
		return err
	}
	l.pipelined, err = r.racer.chooseFastest(ctx, all.pipelined)
	if err != nil {
		return err
	}
	l.memcached, err = r.racer.chooseFastest(ctx, all.memcached)
	return err
}

func (l *lineup) addRedisCandidates(r *caseRun, all *candidates, at endpoint) error {
	pids := []int{l.redisServer.pid}
	plain := newPlainRedis(at, r.Callers)
	r.lab.closeOnCleanUp(plain)
	name := fmt.Sprintf("%s (%s)", redisName, at.network)
	all.redis = append(all.redis, entrant{name: name, store: plain, pids: pids})

	for _, way := range pipelinings {
		store, err := newPipelinedRedis(at, way)
		if err != nil {
			return err
		}
		r.lab.closeOnCleanUp(store)
		name := fmt.Sprintf("%s (%s, %s)", pipelinedName, at.network, way.name)
		all.pipelined = append(all.pipelined, entrant{name: name, store: store, pids: pids})
	}
	return nil
}

func (l *lineup) addMemcachedCandidate(ctx context.Context, r *caseRun, all *candidates, network string) error {
	s, at, err := startMemcached(ctx, r.lab, network, r.Records)
	if err != nil {
		return err
	}
	l.emptyBytes[s.pid] = residentBytes(s.pid)
	store := newMemcached(at, r.Callers)
	r.lab.closeOnCleanUp(store)
	name := fmt.Sprintf("%s (%s)", memcachedName, network)
	all.memcached = append(all.memcached, entrant{name: name, store: store, pids: []int{s.pid}})
	return nil
}

// load fills each server, and notes how much memory a record takes there.
func (l *lineup) load(ctx context.Context, r *caseRun) error {
	servers := []struct {
		name    string
		entrant entrant
	}{
		{hydraName, l.oneSided},
		{redisName, l.redis},
		{memcachedName, l.memcached},
	}
	perItem := map[string]float64{}
	for _, s := range servers {
		r.Progress("loading " + s.entrant.name)
		if err := fill(ctx, s.entrant.store, r.Records); err != nil {
			return fmt.Errorf("load %s: %w", s.entrant.name, err)
		}
		pid := s.entrant.pids[0]
		perItem[s.name] = (residentBytes(pid) - l.emptyBytes[pid]) / float64(r.Records)
		r.figures.add("resident memory for each item, "+s.name, "B", perItem[s.name])
	}
	r.figures.add("ours, of Redis's", times, perItem[hydraName]/perItem[redisName]).wantAtMost(0.8)
	return nil
}
