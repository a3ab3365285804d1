package web

import (
	"maps"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

const millisecondsPerSecond = 1000

// series sends metrics that share their labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

// with returns a series that has one more label.
func (s series) with(label, value string) series {
	labels := prometheus.Labels{label: value}
	maps.Copy(labels, s.labels)
	return series{out: s.out, labels: labels}
}

// withShard returns a series that has the labels of a shard too.
func (s series) withShard(keyspace string, index uint32) series {
	return s.with("keyspace", keyspace).with("shard", strconv.Itoa(int(index)))
}

func (s series) send(kind prometheus.ValueType, name, help string, value float64) {
	description := prometheus.NewDesc(name, help, nil, s.labels)
	s.out <- prometheus.MustNewConstMetric(description, kind, value)
}

func (s series) gauge(name, help string, value int64) {
	s.send(prometheus.GaugeValue, name, help, float64(value))
}

// counter adds "_total" to the name.
func (s series) counter(name, help string, value uint64) {
	s.send(prometheus.CounterValue, name+"_total", help, float64(value))
}

// flag sends a gauge that is 1 or 0.
func (s series) flag(name, help string, set bool) {
	var value int64
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

// milliseconds sends a gauge in seconds, as Prometheus wants times, and adds "_seconds" to the name.
func (s series) milliseconds(name, help string, value int64) {
	s.send(prometheus.GaugeValue, name+"_seconds", help, float64(value)/millisecondsPerSecond)
}
