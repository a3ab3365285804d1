// Package backup writes a cluster's keyspaces into one file, and restores them from it.
//
// A backup is taken while the cluster serves. [Job.Write] dumps one shard after another as a run of changes which,
// applied in their order, give the shard as it was at one instant. Different shards are saved at different instants.
// The file is only ever appended to, so it may be a pipe.
//
// A restore has three steps, of which only the last changes anything. [Verify] reads the whole file and checks it.
// [Restore.Run] then plans where each keyspace goes, and checks that it fits there. Last, it creates the keyspaces and
// replays their changes as ordinary writes, so the new cluster may have any number of nodes and shards.
//
// Start reading at format.go, which draws the file. write.go, verify.go, plan.go and restore.go follow the steps above.
package backup
