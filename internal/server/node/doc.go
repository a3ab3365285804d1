// Package node wires a server process together, starts it and stops it. The work is done by the packages beside it:
//
//	handshake    answers those who connect, and admits clients
//	worker       runs the copies of shards: requests, replication, repair
//	segments     provides their memory, which clients read one-sidedly
//	disk         the data folder: storing, loading, and the disk's health
//	past         notices a folder or a ZooKeeper that has been put back
//	hostwatch    keeps the node within the host's memory, descriptors and mappings
//	clockwatch   compares the wall clock with those of the other nodes
//	catalog      turns an operator's requests into changes of the catalog
//	verifier     computes the digests by which copies are compared
//	gateway      the Redis protocol
//	web          HTTP: health checks, metrics and the live page
//
// A node learns of its cluster from a directory: ZooKeeper, or in a standalone node a stand-in that keeps its state in
// the data folder. Both are in package swat. The directory delivers views, and all that the node does follows from the
// latest view.
//
// Read start.go for the order in which the parts come up, Node.follow for the way of a view through them, and stop.go
// for the order in which they end.
package node
