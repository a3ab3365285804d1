// Package catalog turns what an operator asks for into changes of a cluster's catalog.
//
// The catalog lists the keyspaces and holds the settings of placement. A node only writes a request down there. SWAT
// then finds the change, and makes the shards match it.
//
// Every function here is pure. It judges a request against a view of the cluster, and changes the catalog that it is
// given, which may be newer than the view's. The caller stores that catalog if there was no error, and else discards
// it, since it may be half changed. If another node has stored a change first, the caller starts again from that one.
//
// Start with [Apply], for keyspaces and their tokens, and [ApplyOrder], for placement.
package catalog
