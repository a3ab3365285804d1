// Package compare measures HydraDB beside Redis and memcached. It is what `hydractl bench compare` runs. It starts all
// servers itself, on loopback, and leaves nothing behind.
//
// A run consists of cases, which compare.go lists. Most of them set up some entrants, each a client with its servers,
// and have them race at a workload. The entrants take short turns, round after round, and ratios are taken within each
// round. So a machine whose speed drifts treats them all alike. Each peer enters with the fastest of its sockets and
// client settings.
//
// A case is a function in a case_*.go file, and works with three parts:
//
//	lab.go     starts servers and clients, and cleans up after them; servers.go has their command lines
//	race.go    lets entrants take turns, in the loop of package bench
//	report.go  collects the rows and figures; chart.go draws them
//
// lineup.go sets up the entrants that several cases share. peers.go has the clients of Redis and memcached, and bare.go
// a hash table that shows the least that a GET could cost.
//
// Start reading at measureYCSB in case_single.go.
package compare
