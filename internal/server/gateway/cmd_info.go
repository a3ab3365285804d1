package gateway

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
)

// usageTimeout keeps INFO, which monitors send, from waiting out a failover.
const usageTimeout = time.Second

// infoSections lists the sections of INFO, in their order.
var infoSections = []struct {
	title string
	write func(*session, *infoText)
}{
	{"Server", writeServerInfo},
	{"Clients", writeClientsInfo},
	{"Memory", writeMemoryInfo},
	{"Persistence", writePersistenceInfo},
	{"Stats", writeStatsInfo},
	{"Replication", writeReplicationInfo},
	{"Cluster", writeClusterInfo},
	{"Keyspace", writeKeyspaceInfo},
}

// INFO [section ...]
func infoCommand(s *session, args [][]byte) error {
	s.batch.finish()
	var text infoText
	for _, section := range infoSections {
		if asksForSection(args[1:], section.title) {
			text.beginSection(section.title)
			section.write(s, &text)
		}
	}
	s.out().Verbatim(text.String())
	return nil
}

func asksForSection(names [][]byte, title string) bool {
	covering := []string{"all", "default", "everything", strings.ToLower(title)}
	for _, name := range names {
		if slices.Contains(covering, keywordOf(name)) {
			return true
		}
	}
	return len(names) == 0
}

// infoText builds the reply to INFO.
type infoText struct{ strings.Builder }

func (t *infoText) beginSection(title string) {
	if t.Len() > 0 {
		t.WriteString("\r\n")
	}
	fmt.Fprintf(&t.Builder, "# %s\r\n", title)
}

func (t *infoText) add(name string, value any) { fmt.Fprintf(&t.Builder, "%s:%v\r\n", name, value) }

func writeServerInfo(s *session, text *infoText) {
	text.add("redis_version", redisVersion)
	text.add("server_name", "hydradb")
	text.add("redis_mode", "standalone")
	text.add("os", "Linux")
	text.add("arch_bits", 64)
	text.add("process_id", os.Getpid())
	text.add("tcp_port", s.shared.port())
	text.add("uptime_in_seconds", int64(time.Since(s.shared.started).Seconds()))
}

func writeClientsInfo(s *session, text *infoText) {
	text.add("connected_clients", s.shared.clients.counts().connected)
	text.add("maxclients", s.shared.Connections)
	text.add("blocked_clients", 0)
}

func writeMemoryInfo(s *session, text *infoText) {
	text.add("mem_clients_normal", s.shared.memory.used.Load())
	keyspace := s.selectedKeyspace()
	if keyspace == nil {
		return
	}
	usage, ok := tryUsage(s, keyspace)
	if !ok {
		return
	}
	text.add("used_memory", usage.UsedBytes)
	text.add("used_memory_rss", usage.ResidentBytes)
	text.add("maxmemory", keyspace.Memory)
	text.add("maxmemory_policy", evictionPolicy(keyspace))
}

func writePersistenceInfo(_ *session, text *infoText) { text.add("loading", 0) }

func writeStatsInfo(s *session, text *infoText) {
	clients := s.shared.clients.counts()
	text.add("total_connections_received", clients.accepted)
	text.add("total_commands_processed", s.shared.commandsServed.Load())
	text.add("rejected_connections", clients.rejected)
}

// To a Redis client, every node is a lone master that has all keys.
func writeReplicationInfo(_ *session, text *infoText) {
	text.add("role", "master")
	text.add("connected_slaves", 0)
}

func writeClusterInfo(_ *session, text *infoText) { text.add("cluster_enabled", 0) }

func writeKeyspaceInfo(s *session, text *infoText) {
	for _, keyspace := range s.view.Catalog.Keyspaces {
		usage, ok := tryUsage(s, &keyspace)
		if ok && usage.Items > 0 {
			name := fmt.Sprintf("db%d", keyspace.Number)
			text.add(name, fmt.Sprintf("keys=%d,expires=%d,avg_ttl=0", usage.Items, usage.Expiring))
		}
	}
}

// tryUsage returns the usage of a keyspace, if the client may read it and all its shards answer in time.
func tryUsage(s *session, keyspace *cluster.Keyspace) (usage wire.Usage, ok bool) {
	if s.login.rights(keyspace) == access.None || !s.view.Serving(keyspace) {
		return wire.Usage{}, false
	}
	db, err := s.shared.drivers.get(s.socket, keyspace)
	if err != nil {
		return wire.Usage{}, false
	}
	ctx, cancel := context.WithTimeout(s.socket, usageTimeout)
	defer cancel()
	usage, err = db.Usage(ctx)
	return usage, err == nil
}

// TIME
func timeCommand(s *session, _ [][]byte) error {
	now := time.Now()
	microseconds := now.Nanosecond() / int(time.Microsecond)
	w := s.out()
	w.Array(2)
	w.Text(strconv.FormatInt(now.Unix(), 10))
	w.Text(strconv.Itoa(microseconds))
	return nil
}
