package web

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/host"
)

const collectTimeout = 5 * time.Second

var diskStates = []cluster.DiskState{cluster.DiskFull, cluster.DiskFailing, cluster.DiskHung, cluster.DiskRecovering}

func metricsHandler(n Node) http.Handler {
	registry := prometheus.NewRegistry()
	prometheus.WrapRegistererWithPrefix("hydra_", registry).MustRegister(collector{n},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// collector reads the workers' plain counters at each scrape, so the data path pays nothing for metrics.
type collector struct{ Node }

// Describe says nothing, since shards come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

// series sends metrics that share their labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s series) send(kind prometheus.ValueType, name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, s.labels), kind, value)
}

func (s series) gauge(name, help string, value int64) {
	s.send(prometheus.GaugeValue, name, help, float64(value))
}

func (s series) counter(name, help string, value uint64) {
	s.send(prometheus.CounterValue, name+"_total", help, float64(value))
}

func (s series) flag(name, help string, set bool) {
	s.gauge(name, help, map[bool]int64{true: 1}[set])
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	series{out, prometheus.Labels{"version": host.BuildVersion()}}.gauge("build_info", "Always 1.", 1)
	node := series{out: out}
	node.flag("ready", "Whether /readyz says yes.", c.Ready())
	view := c.View()
	if view == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), collectTimeout)
	defer cancel()
	described, _ := c.Node.Describe(ctx) // a worker that hangs leaves out its copies
	node.gauge("nodes", "Nodes that are registered.", int64(len(view.Nodes)))
	node.gauge("swat_members", "Members of SWAT that are registered.", int64(len(view.Swat)))
	node.gauge("clients", "Connections of clients.", int64(described.Stats.Clients))
	node.gauge("stuck_workers", "Workers that have not answered in time.", int64(len(described.Stats.StuckWorkers)))
	for _, state := range diskStates {
		disk := series{out, prometheus.Labels{"state": string(state)}}
		disk.flag("disk_state", "Whether the node's disk is in this state.", described.Stats.DiskState == state)
	}
	collectClocks(out, described)
	collectHost(out, described)
	node.counter("failovers", "Elections after a failure, in the whole cluster.", described.Stats.Failovers)
	node.counter("handovers", "Planned elections, in the whole cluster.", described.Stats.Handovers)
	for transport, count := range described.Connections {
		series{out, prometheus.Labels{"transport": transport}}.counter("connections", "Accepted, of clients and replication.", count)
	}
	for _, k := range view.Catalog.Keyspaces {
		collectKeyspace(out, view, &k)
	}
	for i := range described.Stats.Copies {
		collectCopy(out, &described.Stats.Copies[i])
	}
}

func collectKeyspace(out chan<- prometheus.Metric, view *cluster.View, k *cluster.Keyspace) {
	var leaderless, short int64
	shards := view.ShardsOf(k.ID)
	for _, s := range shards {
		if !s.Active || !view.Running(s.Leader()) {
			leaderless++
		}
		if len(s.InSync) < k.Copies {
			short++
		}
	}
	s := series{out, prometheus.Labels{"keyspace": k.Name}}
	s.gauge("shards", "Shards of the keyspace.", int64(len(shards)))
	s.gauge("shards_without_primary", "Shards that have no primary which serves.", leaderless)
	s.gauge("shards_short_of_copies", "Shards that have fewer copies in sync than they should.", short)
}

func collectCopy(out chan<- prometheus.Metric, c *wire.CopyStats) {
	shard := strconv.Itoa(int(c.Shard))
	s := series{out, prometheus.Labels{"keyspace": c.Keyspace, "shard": shard}}
	s.flag("primary", "Whether this copy is the primary.", c.Primary)
	s.flag("serving", "Whether this copy holds the serving lease.", c.Serving)
	s.flag("writable", "Whether it also would not refuse a write with an error.", c.Serving && c.Refusal == "")
	s.gauge("items", "Keys in this copy.", c.Items)
	s.gauge("data_bytes", "Keys and values.", c.DataBytes)
	s.gauge("memory_used_bytes", "What counts against the limit.", c.UsedBytes)
	s.gauge("memory_resident_bytes", "All that this copy has taken from the system.", c.ResidentBytes)
	s.gauge("memory_limit_bytes", "The shard's share of its keyspace's limit.", c.LimitBytes)
	s.counter("writes", "Writes taken as primary.", c.Writes)
	s.counter("message_reads", "Reads answered by message.", c.MessageReads)
	s.counter("misses", "Those of them that found nothing.", c.Misses)
	s.counter("one_sided_reads", "Hits that clients tell of; only the sum over a keyspace has a meaning.", c.OneSidedReads)
	s.counter("evictions", "Keys evicted.", c.Evictions)
	s.counter("lease_breaches", "Item leases that were broken to make room.", c.LeaseBreaches)
	for secondary, records := range c.Lags {
		series{out, prometheus.Labels{"keyspace": c.Keyspace, "shard": shard, "secondary": secondary}}.
			gauge("replication_lag_records", "Records that a secondary has yet to confirm.", int64(records))
	}
}
