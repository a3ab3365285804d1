// Package placement decides which nodes hold and lead each shard, and when a shard is split. These are the planned
// changes. Package swat reacts to failures, calls [Plan], and writes what that returns.
//
// The plan is a function of the view alone, and each of its steps is one write of one shard's configuration. What is
// under way is recorded in that configuration, so whoever leads SWAT can carry on from there:
//
//	handover  an election begins, with Successor naming the copy that should win
//	move      Move adds a copy; that catches up and joins the in-sync set; the old copy hands over, and is dropped
//	split     Split starts a twin beside each copy; once all are in sync, the range is cut and Child becomes a shard
//
// Start with [Plan] in plan.go, which lists the rules in the order of their urgency. The rules are in move.go,
// split.go, disks.go and terms.go. When none of them has anything to do, balance.go evens out the load, as counted in
// loads.go.
package placement
