package observe

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/hydradb/hydradb/internal/wire"
)

func collectHost(chan<- prometheus.Metric, *wire.Welcome) {}
