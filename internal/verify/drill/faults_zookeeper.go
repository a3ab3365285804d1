package drill

import (
	"io"
	"log"
	"maps"
	"path"
	"time"

	"github.com/go-zookeeper/zk"
)

// sessionSilences outlasts a node's session.
const sessionSilences = 5

// freezeZooKeeper freezes each server in turn, since every process has its session on one of them. The leader comes
// last, and a primary dies while it is frozen.
func freezeZooKeeper(t *trial) {
	var leader string
	for _, server := range t.before.ZooKeeper {
		if server.Leader {
			leader = server.Name
			continue
		}
		t.freezeServer(server.Name)
		t.heal()
	}
	t.freezeServer(leader)
	t.kill(t.primary)
	t.writesGoOn()
	t.readsGoOn()
}

// freezeServer checks that no session ends.
func (t *trial) freezeServer(name string) {
	before := t.sessions(name)
	t.freeze(name)
	t.sitOut(sessionSilences * t.Silence)
	after := t.sessions(name)
	t.expect(maps.Equal(before, after), "with %s frozen, the sessions %v have become %v", name, before, after)
	t.undisturbed()
}

// sessions asks any server but one for the sessions of the nodes and of SWAT, by their znodes.
func (t *trial) sessions(except string) (owners map[string]int64) {
	var addrs []string
	for _, server := range t.before.ZooKeeper {
		if server.Name != except {
			addrs = append(addrs, server.Addr)
		}
	}
	t.until("ZooKeeper answers", func() bool {
		var err error
		owners, err = readSessions(addrs, sessionSilences*t.Silence)
		return err == nil
	})
	return owners
}

func readSessions(addrs []string, timeout time.Duration) (map[string]int64, error) {
	conn, _, err := zk.Connect(addrs, timeout, zk.WithLogger(log.New(io.Discard, "", 0)))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	owners := map[string]int64{}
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
			owners[name] = stat.EphemeralOwner
		}
	}
	return owners, nil
}
