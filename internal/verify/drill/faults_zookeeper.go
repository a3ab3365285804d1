package drill

import (
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hydradb/hydradb/internal/server/health"
)

// sessionSilences is a time that outlasts a node's session, as a multiple of the cluster's setting Silence.
const sessionSilences = 5

// lapsedTenure is an outage in which every node answers, and no configuration changes.
func lapsedTenure(t *trial) {
	t.processes.kill(t.observer.before.ZooKeeper[0].Name)
	t.wait(t.keyspace.Tenure())
	t.waitUntil("the status says that the shard does not serve", func() bool { return !t.observer.shard().Serving })
	t.wait(8 * statusMargin(t.config.Lease)) // The judge needs samples of the status from well within the outage.
}

func zooKeeperQuorum(t *trial) {
	servers := leaderFirst(t.observer.before.ZooKeeper)
	t.processes.kill(servers[0])
	t.waitUntil("ZooKeeper has a new leader", func() bool {
		leads := func(server health.ZooKeeperStatus) bool { return server.Leader }
		return slices.ContainsFunc(t.observer.status().ZooKeeper, leads)
	})
	t.traffic.awaitWrite()

	t.processes.kill(servers[1])
	t.wait(t.config.Hold)
	t.traffic.awaitWrite()
	t.traffic.awaitRead()
	t.observer.expectNoFailover()
}

// leaderFirst returns the names of the servers.
func leaderFirst(servers []health.ZooKeeperStatus) []string {
	var leaders, followers []string
	for _, server := range servers {
		if server.Leader {
			leaders = append(leaders, server.Name)
		} else {
			followers = append(followers, server.Name)
		}
	}
	return slices.Concat(leaders, followers)
}

func zooKeeperWipe(t *trial) {
	const remedy = "hydractl cluster rebuild"
	scratch := t.cluster.scratch()
	server := t.observer.before.ZooKeeper[0].Name
	t.processes.kill(server)
	t.step("delete its data", func() error { return os.RemoveAll(filepath.Join(scratch.Dir, server, "version-2")) })
	t.processes.start(server)
	t.waitUntil("every node says what is wrong", func() bool {
		problems := fmt.Sprint(t.observer.status().Problems)
		return strings.Count(problems, remedy) == len(t.nodes())
	})
	t.traffic.awaitWrite()

	t.processes.stop(t.secondary)
	expectRefusalToStart(t, t.secondary, remedy)

	t.excuses.refuseWrites() // The remedy restarts all nodes.
	t.step(remedy, func() error { return scratch.Rebuild(t.ctx, false) })
}

// freezeZooKeeper freezes each server in turn, since every process has its session on one of them. The leader comes
// last, and a primary dies while it is frozen.
func freezeZooKeeper(t *trial) {
	var leader string
	for _, server := range t.observer.before.ZooKeeper {
		if server.Leader {
			leader = server.Name
			continue
		}
		freezeServer(t, server.Name)
		t.heal()
	}
	freezeServer(t, leader)
	t.processes.kill(t.primary)
	t.traffic.awaitWrite()
	t.traffic.awaitRead()
}

// freezeServer freezes a server of ZooKeeper, and checks that no session ends.
func freezeServer(t *trial, name string) {
	before := askOthersForSessions(t, name)
	t.processes.freeze(name)
	t.wait(sessionSilences * t.config.Silence)
	after := askOthersForSessions(t, name)
	t.expect(maps.Equal(before, after), "with %s frozen, the sessions %v have become %v", name, before, after)
	t.observer.expectNoFailover()
}

// askOthersForSessions reads the sessions from any server but the named one.
func askOthersForSessions(t *trial, except string) (sessions map[string]int64) {
	var addrs []string
	for _, server := range t.observer.before.ZooKeeper {
		if server.Name != except {
			addrs = append(addrs, server.Addr)
		}
	}
	t.waitUntil("ZooKeeper answers", func() bool {
		var err error
		sessions, err = readSessions(addrs, sessionSilences*t.config.Silence)
		return err == nil
	})
	return sessions
}

// readSessions returns the ids of the sessions of the nodes and of SWAT, by the names of their znodes.
func readSessions(addrs []string, timeout time.Duration) (map[string]int64, error) {
	silent := log.New(io.Discard, "", 0)
	conn, _, err := zk.Connect(addrs, timeout, zk.WithLogger(silent))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	sessions := map[string]int64{}
	for _, dir := range []string{"/hydra/nodes", "/hydra/swat"} {
		names, _, err := conn.Children(dir)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			_, stat, err := conn.Exists(path.Join(dir, name))
			if err != nil {
				return nil, err
			}
			sessions[name] = stat.EphemeralOwner
		}
	}
	return sessions, nil
}
