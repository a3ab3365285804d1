package web

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/hydradb/hydradb/internal/format/wire"
)

func collectClocks(out chan<- prometheus.Metric, described *wire.Welcome) {
	report := described.Clock
	node := series{out: out}
	node.milliseconds("clock_skew", "How far the host's clock is ahead of the cluster's.", report.Skew())
	node.flag("clock_ignored", "Whether expiry goes by the cluster's time in place of the host's.", report.Ignored())
	node.flag("clock_disputed", "Whether the last comparison of clocks found no majority.", report.Disputed)
	node.gauge("clock_peers", "Peers whose clocks were read in that comparison.", int64(report.Peers))
	for _, lead := range report.Leads {
		shard := series{out, prometheus.Labels{"keyspace": lead.Keyspace, "shard": strconv.Itoa(int(lead.Shard))}}
		shard.milliseconds("shard_clock_lead", "How far the shard's clock is ahead of the wall clock.", lead.Lead)
	}
}

// milliseconds sends a gauge in seconds, as Prometheus wants times.
func (s series) milliseconds(name, help string, value int64) {
	s.send(prometheus.GaugeValue, name+"_seconds", help, float64(value)/1000)
}
