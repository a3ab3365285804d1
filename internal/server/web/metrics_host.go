package web

import (
	"cmp"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/host"
)

func collectHost(node series, report *wire.HostReport) {
	node.gauge("host_descriptors_limit", "The limit on open files.", int64(report.Limits.Descriptors))
	node.gauge("host_mappings_limit", "The limit on memory mappings.", int64(report.Limits.Mappings))
	node.gauge("host_clients_limit", "Clients that the node can take.", int64(report.MaxClients))
	node.gauge("host_redis_clients_limit", "Redis clients that the node can take.", int64(report.MaxRedisClients))
	node.flag("host_caches_stopped", "Whether the host keeps caches from growing.", report.Pressure.StopCaches)
	node.flag("host_stores_stopped", "Whether the host keeps stores from growing.", report.Pressure.StopStores)
	node.gauge("stores_over_limit", "Stores with a primary here that holds more than its limit.",
		int64(len(report.Overfull)))
	node.send(prometheus.GaugeValue, "host_memory_promised_bytes", "What the node's copies may take.", report.Promised)
	for account, use := range report.Uses {
		s := node.with("use", account)
		s.gauge("host_descriptors", "Descriptors that are booked for this use.", int64(use.Descriptors))
		s.gauge("host_mappings", "Mappings that are booked for this use.", int64(use.Mappings))
		s.counter("host_refusals", "Times that this use was refused descriptors or mappings.", use.Refusals)
	}
	for _, memory := range report.Memory {
		s := node.with("of", cmp.Or(memory.Cgroup, "host"))
		s.gauge("host_memory_limit_bytes", "The memory of the host, or the limit of a cgroup.", memory.Limit)
		s.gauge("host_memory_available_bytes", "What is free of it, or can be reclaimed.", memory.Available)
		s.gauge("host_memory_reserve_bytes", "With less available, stores do not grow.", host.Reserve(memory.Limit))
	}
}
