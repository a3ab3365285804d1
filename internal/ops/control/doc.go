// Package control administers any running cluster over the network, by asking its nodes. It touches no process and no
// file: to start or stop a cluster on this host, see package local.
//
// A [Cluster] is only some addresses and credentials. It holds no connection, and each call begins with a fresh survey
// of the nodes. Most calls change the catalog, and all of those take the same three steps, in change.go: find a node
// that answers, ask it to record the change, and poll until every running node shows the effect. SWAT does the work in
// between, so a change that has been recorded goes on even if the call is interrupted.
//
//	change.go     those steps, and changes of placement: drain, remove, admit, balance
//	keyspaces.go  create, alter, drop and recover keyspaces; pin primaries; add and revoke tokens
//	verify.go     compare the copies of each shard, with its steps in verify_*.go
//	repair.go     replace a copy that differs
//
// Start reading at change.go.
package control
