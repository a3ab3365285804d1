// Package bench measures a running cluster through the real client. It is what `hydractl bench` and
// `hydractl bench cache` run. Package compare uses the same loop to measure other stores.
//
// [Run] loads records, and plays YCSB's mixes of GETs and updates on them. A one-sided GET takes so little time that
// the benchmark's own work would show in the result. So the operations are drawn beforehand, as a [Trace], callers take
// them in pieces, and only a sample of them is timed. Yet every value that is read is checked.
//
// [RunCache] measures eviction, pointer sharing and the use of memory, each in keyspaces of its own. It compares hit
// ratios with those of an exact model of LRU and GreedyDual.
//
// Start reading at [Load.Play] in load.go, which is the loop that is measured. The cases of RunCache are listed in
// cache.go.
package bench
