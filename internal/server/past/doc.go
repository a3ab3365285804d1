// Package past guards a node against state from the past: a data folder, or ZooKeeper's data, that an operator has
// copied or put back from a backup. docs/old-state.md says what happens in each case.
//
// Such state looks sound by itself, so it is found by comparing it with something that has moved on:
//
//   - In a cluster, the folder and ZooKeeper are compared with each other. While the node runs, a [ViewSaver] copies
//     the cluster's configuration into the folder, and a [WatermarkKeeper] raises a count in both places. At the next
//     start, the [Guard] finds out from these whether either is behind. It also acts if ZooKeeper falls behind later.
//   - A standalone node has nothing to compare its folder with. It keeps a seal, which no copy can preserve (seal.go).
//   - A copy of a folder may be started while the original runs. [ClaimsOf] tells that from a restart.
//
// Start with guard.go.
package past
