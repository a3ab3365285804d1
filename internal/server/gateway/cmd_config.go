package gateway

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/server/access"
)

// CONFIG GET pattern [pattern ...]
func configGetCommand(s *session, args [][]byte) error {
	settings := redisSettings(s)
	var names []string
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		matchesName := func(pattern []byte) bool { return matches(bytes.ToLower(pattern), []byte(name)) }
		if slices.ContainsFunc(args[2:], matchesName) {
			names = append(names, name)
		}
	}
	w := s.out()
	w.Map(len(names))
	for _, name := range names {
		w.Text(name)
		w.Text(fmt.Sprint(settings[name]))
	}
	return nil
}

// redisSettings returns those of Redis's settings that have a meaning here. Some describe the selected keyspace, and
// are left out for a client that may not read it.
func redisSettings(s *session) map[string]any {
	databases := 1
	for _, keyspace := range s.view.Catalog.Keyspaces {
		databases = max(databases, keyspace.Number+1)
	}
	settings := map[string]any{
		"appendonly":                "no",
		"client-query-buffer-limit": s.shared.ClientMemory,
		"cluster-enabled":           "no",
		"databases":                 databases,
		"maxclients":                s.shared.Connections,
		"maxmemory-clients":         s.shared.Memory,
		"notify-keyspace-events":    "",
		"port":                      s.shared.port(),
		"proto-max-bulk-len":        layout.MaxValue,
		"save":                      "",
		"timeout":                   0,
	}
	keyspace := s.selectedKeyspace()
	if s.login.rights(keyspace) == access.None {
		return settings
	}
	settings["maxmemory"] = keyspace.Memory
	settings["maxmemory-policy"] = evictionPolicy(keyspace)
	if keyspace.Durability != cluster.None {
		settings["appendonly"] = "yes"
		settings["appendfsync"] = fsyncPolicies[keyspace.Durability]
	}
	return settings
}

// fsyncPolicies holds the nearest of Redis's policies to each durability that uses the disk.
var fsyncPolicies = map[cluster.Durability]string{cluster.Async: "everysec", cluster.Sync: "always"}

// evictionPolicy returns the nearest of Redis's policies to that of a keyspace.
func evictionPolicy(keyspace *cluster.Keyspace) string {
	switch {
	case keyspace.Mode != cluster.Cache:
		return "noeviction"
	case keyspace.Eviction == cluster.GDWheel:
		return "allkeys-lru"
	default:
		return "allkeys-lfu"
	}
}
