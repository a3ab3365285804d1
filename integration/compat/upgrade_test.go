//go:build compat

package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// patientFlags keep a busy machine from causing failovers that the test has not asked for.
var patientFlags = []string{"--silence", "5s"}

func TestStoredDataOpens(t *testing.T) {
	deployments := map[string]func(t *testing.T, durability string) deployment{
		"lone node": func(t *testing.T, durability string) deployment { return newLoneNode(t, durability) },
		"cluster": func(t *testing.T, durability string) deployment {
			return newCluster(t, "--durability", durability)
		},
	}
	eachRelease(t, func(t *testing.T, _ release, old, current *build) {
		for name, deploy := range deployments {
			t.Run(name+" after a clean stop", func(t *testing.T) {
				t.Parallel()
				site := deploy(t, "async")
				site.start(old)
				data := storeDataset(site.access(), old, "async")
				site.stop()
				site.start(current)
				requireUpgraded(site, data, old, current)
			})
			// Only sync promises that a crash loses nothing.
			t.Run(name+" after kill -9", func(t *testing.T) {
				t.Parallel()
				site := deploy(t, "sync")
				site.start(old)
				data := storeDataset(site.access(), old, "sync")
				load := startLoad(site.access(), old)
				site.kill()
				site.start(current)
				load.finish()
				requireUpgraded(site, data, old, current)
			})
		}
	})
}

// requireUpgraded checks the data twice, since only a second start reads what a migration has written.
func requireUpgraded(site deployment, data *dataset, old, current *build) {
	data.requireWhole(site.access(), old, current)
	site.stop()
	site.start(current)
	data.requireWhole(site.access(), old, current)
	data.runAppEverywhere(site.access(), old, "swap")
}

func TestRollingUpgrade(t *testing.T) {
	eachRelease(t, func(t *testing.T, _ release, old, current *build) {
		cluster := newCluster(t, patientFlags...)
		s := cluster.access()
		cluster.start(old)
		data := storeDataset(s, old, "async")
		load := startLoad(s, old)

		// In this order a new node restarts under an old SWAT, and an old node hands over under a new one.
		order := []string{"node1", "swat1", "node2", "swat2", "node3"}
		for _, name := range order {
			cluster.requireRuns(name, old)
			cluster.upgrade(name, current)
			cluster.requireRuns(name, current)
			load.awaitProgress()
			data.runAppEverywhere(s, old, "verify")
		}
		require.Empty(t, load.finish(), "an upgrade fails no request")
		requireUpgraded(cluster, data, old, current)
	})
}

func TestBackupIsRestored(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release, old, current *build) {
		source := newLoneNode(t, "async")
		source.start(old)
		data := storeDataset(source.access(), old, "async")
		saved := takeBackup(source.access(), old)
		firstLine, _, _ := strings.Cut(saved, "\n")
		require.Equal(t, "hydradb backup format "+r.backupFormat, firstLine, "DEVELOPERS.md names the wrong format")
		file := filepath.Join(t.TempDir(), "backup")
		require.NoError(t, os.WriteFile(file, []byte(saved), 0o600))

		target := newLoneNode(t, "async")
		target.start(current)
		target.run(current, "restore", file)
		data.runAppEverywhere(target.access(), current, "verify-restored")
		data.requireCosts(target.access(), current)
		// The source has a keyspace more, which was not backed up.
		require.Subset(t, backedUpSettings(source.access(), old), backedUpSettings(target.access(), current))
	})
}

// keyspaceSettings are those that a restore keeps.
type keyspaceSettings struct {
	Name       string `json:"name"`
	Mode       string `json:"mode"`
	Eviction   string `json:"eviction"`
	Durability string `json:"durability"`
	Memory     uint64 `json:"memory"`
	Shards     int    `json:"shards"`
}

func backedUpSettings(s *shell, b *build) (keyspaces []keyspaceSettings) {
	require.NoError(s.t, json.Unmarshal([]byte(s.run(b, "keyspace", "list", "--json")), &keyspaces))
	return keyspaces
}

func TestReleasedCommandsWork(t *testing.T) {
	eachRelease(t, func(t *testing.T, _ release, old, current *build) {
		cluster := newCluster(t, patientFlags...)
		cluster.start(current)
		// The release's program is only a client here: it is given addresses, not the new cluster's folder.
		s := &shell{t: t, addrs: cluster.addrs, env: []string{"HYDRA_ADDR=" + cluster.addrs}, nodes: cluster.nodes}
		data := storeDataset(s, old, "async")
		data.requireWhole(s, old, current)

		for _, transport := range []string{"shm", "tcp"} {
			s.run(old, "set", "greeting", transport, "--transport", transport, "--ttl", "1h")
			require.Equal(t, transport, s.run(old, "get", "greeting", "--transport", transport))
			s.run(old, "del", "greeting", "--transport", transport)
			_, err := s.try(old, "get", "greeting", "--transport", transport)
			require.ErrorContains(t, err, "exit status 1")
			// The benchmark checks every value that it reads.
			s.run(old, "bench", "--records", "500", "--callers", "4", "--keyspace", "cache", "--transport", transport)
		}

		rows := filepath.Join(t.TempDir(), "rows.jsonl")
		s.run(old, "export", rows, "--keyspace", "orders")
		s.run(old, "import", rows, "--keyspace", loadKeyspace)
		saved := filepath.Join(t.TempDir(), "backup")
		s.run(old, "backup", saved, "--keyspace", "orders")
		s.run(old, "restore", saved, "--as", "restored")
		want := s.run(current, "get", "small 99", "--keyspace", "orders")
		require.Equal(t, want, s.run(current, "get", "small 99", "--keyspace", loadKeyspace))
		require.Equal(t, want, s.run(current, "get", "small 99", "--keyspace", "restored"))

		s.run(old, "cluster", "handover", "default", "0")
		s.run(old, "cluster", "ready", "--wait", "--nodes", "3")
		require.Contains(t, s.run(old, "cluster", "status"), "pinned to")
	})
}

func TestDamageToTheDatasetIsNoticed(t *testing.T) {
	t.Parallel()
	first := releases(t)[0]
	b := newBuild(t, first.commit, first.source(t))
	node := newLoneNode(t, "async")
	node.start(b)
	data := storeDataset(node.access(), b, "async")
	requireComplaint := func(keyspace, complaint string) {
		_, err := data.runApp(node.access(), b, keyspace, "verify")
		require.ErrorContains(t, err, complaint)
	}

	node.run(b, "set", "size 0", "")
	requireComplaint("default", "its version has changed")
	node.run(b, "set", "size 0", "", "--ttl", "1h")
	requireComplaint("default", "its expiry has changed")
	node.run(b, "set", "size 0", "other")
	requireComplaint("default", "its value has changed")
	node.run(b, "set", "deleted", "back again", "--keyspace", "orders")
	requireComplaint("orders", `key "deleted" should not exist`)
	node.run(b, "del", "hash", "--keyspace", "sessions")
	requireComplaint("sessions", `key "hash"`)
}
