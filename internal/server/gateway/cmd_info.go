package gateway

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
)

// usageTimeout keeps INFO, which monitors send, from waiting out a failover.
const usageTimeout = time.Second

var infoSections = []struct {
	title string
	lines func(*session) []string
}{
	{"Server", func(s *session) []string {
		return []string{
			"redis_version:" + redisVersion, "server_name:hydradb", "redis_mode:standalone", "os:Linux", "arch_bits:64",
			fmt.Sprint("process_id:", os.Getpid()), fmt.Sprint("tcp_port:", s.server.port()),
			fmt.Sprint("uptime_in_seconds:", int64(time.Since(s.server.started).Seconds())),
		}
	}},
	{"Clients", func(s *session) []string {
		s.server.mu.Lock()
		defer s.server.mu.Unlock()
		return []string{fmt.Sprint("connected_clients:", len(s.server.sessions)), fmt.Sprint("maxclients:", s.server.Connections), "blocked_clients:0"}
	}},
	{"Memory", func(s *session) []string {
		lines := []string{fmt.Sprint("mem_clients_normal:", s.server.held.Load())}
		if keyspace := s.view.Catalog.Named(s.selected); keyspace != nil {
			if usage, ok := s.usage(keyspace); ok {
				lines = append(lines, fmt.Sprint("used_memory:", usage.UsedBytes), fmt.Sprint("used_memory_rss:", usage.ResidentBytes),
					fmt.Sprint("maxmemory:", keyspace.Memory), "maxmemory_policy:"+evictionPolicy(keyspace))
			}
		}
		return lines
	}},
	{"Persistence", func(*session) []string { return []string{"loading:0"} }},
	{"Stats", func(s *session) []string {
		s.server.mu.Lock()
		defer s.server.mu.Unlock()
		return []string{
			fmt.Sprint("total_connections_received:", s.server.lastID), fmt.Sprint("total_commands_processed:", s.server.commands.Load()),
			fmt.Sprint("rejected_connections:", s.server.rejected),
		}
	}},
	{"Replication", func(*session) []string { return []string{"role:master", "connected_slaves:0"} }},
	{"Cluster", func(*session) []string { return []string{"cluster_enabled:0"} }},
	{"Keyspace", func(s *session) (lines []string) {
		for _, keyspace := range s.view.Catalog.Keyspaces {
			if usage, ok := s.usage(&keyspace); ok && usage.Items > 0 {
				lines = append(lines, fmt.Sprintf("db%d:keys=%d,expires=%d,avg_ttl=0", keyspace.Number, usage.Items, usage.Expiring))
			}
		}
		return lines
	}},
}

func (s *Server) port() int { return s.listener.Addr().(*net.TCPAddr).Port }

// usage returns that of a keyspace, if the session may read it and all its shards answer.
func (s *session) usage(keyspace *cluster.Keyspace) (usage wire.Usage, ok bool) {
	if s.server.Guard.Rights(s.pass, keyspace) == access.None || !s.view.Serving(keyspace) {
		return usage, false
	}
	db, err := s.driver(keyspace)
	if err == nil {
		ctx, cancel := context.WithTimeout(s.socket, usageTimeout)
		defer cancel()
		usage, err = db.Usage(ctx)
	}
	return usage, err == nil
}

// evictionPolicy returns the nearest of Redis's.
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

func info(s *session, args [][]byte) {
	w := s.out()
	var sections []string
	for _, section := range infoSections {
		if len(args) == 1 || slices.ContainsFunc(args[1:], func(arg []byte) bool {
			return slices.Contains([]string{"all", "default", "everything", strings.ToLower(section.title)}, lowerCase(arg))
		}) {
			sections = append(sections, strings.Join(append([]string{"# " + section.title}, section.lines(s)...), "\r\n")+"\r\n")
		}
	}
	w.page(strings.Join(sections, "\r\n"))
}

func timeOfDay(s *session, _ [][]byte) {
	now := time.Now()
	s.out().bulks([][]byte{strconv.AppendInt(nil, now.Unix(), 10), strconv.AppendInt(nil, int64(now.Nanosecond()/1000), 10)})
}

// settings are those of Redis that have a meaning here, for the selected keyspace.
func (s *session) settings() map[string]any {
	databases := 1
	for _, keyspace := range s.view.Catalog.Keyspaces {
		databases = max(databases, keyspace.Number+1)
	}
	settings := map[string]any{
		"port": s.server.port(), "maxclients": s.server.Connections, "timeout": 0, "databases": databases, "save": "",
		"appendonly": "no", "proto-max-bulk-len": layout.MaxValue, "client-query-buffer-limit": s.server.ClientMemory,
		"maxmemory-clients": s.server.Memory, "cluster-enabled": "no", "notify-keyspace-events": "",
	}
	if keyspace := s.view.Catalog.Named(s.selected); s.server.Guard.Rights(s.pass, keyspace) > access.None {
		settings["maxmemory"], settings["maxmemory-policy"] = keyspace.Memory, evictionPolicy(keyspace)
		if keyspace.Durability != cluster.None {
			settings["appendonly"] = "yes"
			settings["appendfsync"] = map[cluster.Durability]string{cluster.Async: "everysec", cluster.Sync: "always"}[keyspace.Durability]
		}
	}
	return settings
}

func configGet(s *session, args [][]byte) {
	w := s.out()
	settings := s.settings()
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(settings)), func(name string) bool {
		return !slices.ContainsFunc(args[2:], func(pattern []byte) bool { return matches(bytes.ToLower(pattern), []byte(name)) })
	})
	w.pairs(len(names))
	for _, name := range names {
		w.text(name)
		w.text(fmt.Sprint(settings[name]))
	}
}
