// Package sim runs a whole cluster in one goroutine, on simulated time. One seed decides every delay and every fault,
// so a run that fails can be replayed exactly.
//
// The state machines are those that ship: replication, shard, the replica that joins them, SWAT's decisions, and the
// client's routing, retries and one-sided lookup. Everything around them is a model: the network, clocks, disks,
// ZooKeeper, and the goroutines of nodes and clients.
//
// # How it works
//
// All that happens is an event: a function that the scheduler calls at some simulated time. A message is an event at
// its time of arrival, and a timer is an event at its deadline. The models nest, and each embeds the one before it, so
// that it can tell the time, draw a random number and schedule an event:
//
//	world → host (its own clocks) → process (may be frozen or dead) → node → hostedCopy (one replica)
//
// Clients and members of SWAT are processes too. The faults, the operator and the checks stand outside. They see the
// whole world and the true time, which no process does.
//
// Start reading at [Run] in run.go. The scripts in testdata show single failovers, event by event.
//
// # Determinism
//
// A run is a function of its seed only if nothing else can influence it. So there is no goroutine, no real clock and no
// other source of randomness here, and nothing may depend on the order in which a map is walked. One more draw, or two
// draws in another order, gives each seed a different run from there on. That is harmless, but the mutants that name a
// seed then take longer to catch.
//
// # Files
//
//	run.go, scenario.go, recovery.go   the phases of a run, and what its seed chooses beforehand
//	world.go, scheduler.go, dice.go    the world, its events and its randomness
//	host.go, network.go, link.go       processes, the messages between them, and the links of replication
//	machine.go, node.go, copy.go       a server; with disk.go, folder.go, clockwatch.go and memory.go
//	zookeeper.go, session.go, swat.go  ZooKeeper and its clients
//	client.go                          a client; with workload.go, request.go, routing.go, exchange.go and remote.go
//	faults.go, operator.go             what disturbs the cluster; with clockfault.go and disktrial.go
//	check.go, check_*.go               the checks, and what they excuse
package sim
