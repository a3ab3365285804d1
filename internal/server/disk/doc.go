// Package disk is a node's side of its data folder.
//
// Package persist stores the bytes, and package diskhealth judges from the course of writes whether a disk is full,
// fails or hangs. A [Folder] joins the two: it times each write of a running node, and publishes the verdict for
// workers to read without a lock (health.go). It loads copies at a start (load.go). Beside the copies, it keeps three
// small notes in JSON:
//
//   - the identity, which ties the folder to one node of one cluster (identity.go);
//   - the view: the catalog and the shards' configurations, as last known (manifest.go);
//   - the watermark, by which package past notices that the folder or ZooKeeper has been put back (manifest.go).
//
// Start with folder.go.
package disk
