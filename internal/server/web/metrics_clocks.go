package web

import "github.com/hydradb/hydradb/internal/format/wire"

func collectClocks(node series, report *wire.ClockReport) {
	node.milliseconds("clock_skew", "How far the host's clock is ahead of the cluster's.", report.Skew())
	node.flag("clock_ignored", "Whether expiry goes by the cluster's time in place of the host's.", report.Ignored())
	node.flag("clock_disputed", "Whether the last comparison of clocks found no majority.", report.Disputed)
	node.gauge("clock_peers", "Peers whose clocks were read in that comparison.", int64(report.Peers))
	for _, lead := range report.Leads {
		shard := node.withShard(lead.Keyspace, lead.Shard)
		shard.milliseconds("shard_clock_lead", "How far the shard's clock is ahead of the wall clock.", lead.Lead)
	}
}
