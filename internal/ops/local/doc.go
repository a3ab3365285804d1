// Package local starts and stops a whole cluster on this host: ZooKeeper, two SWAT members and the nodes, as background
// processes on loopback. It deals in processes and files. To administer a cluster that runs, here or anywhere else, see
// package control.
//
// Nothing supervises the processes. All that is known of them is in the cluster's folder, so each command can pick up
// where any other left off:
//
//	cluster.json         the Settings
//	tokens/              the credentials of a secure cluster
//	node1/, zookeeper1/  a data folder for each node and ZooKeeper server
//	logs/                a log for each process
//	run/                 a pid file for each process, and the ballast
//
// The settings alone determine each process's name, ports and command line (topology.go), and its pid file tells
// whether it runs (process.go). [Up] starts whichever do not run, stage by stage, and waits until the cluster is
// healthy (starter.go). So the same call creates a cluster, grows it, and brings back what has died.
//
// Start reading at [Up] in up.go.
package local
