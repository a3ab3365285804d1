// Package cluster defines what the members of a cluster tell each other about it, as JSON. It holds data and questions
// about the data. The decisions are made in packages swat and placement.
//
// A [View] is all that one process knows. Each of its parts has one writer:
//
//	part       written by       says
//	Catalog    operators        which keyspaces there are, and with which settings
//	Node       that node        that it is running, and where
//	Reports    that node        what its copies need SWAT to know
//	Shard      the SWAT leader  the shard's epoch, primary and in-sync set, and the change that is under way
//
// Start with view.go and shard.go. A [Manifest] is the part of a view that a node keeps on its disk.
//
// These types are stored in ZooKeeper and in data folders, and other releases read them. So a field keeps its JSON name
// and its meaning for good, and a new field must mean "as before" when it is zero.
package cluster
