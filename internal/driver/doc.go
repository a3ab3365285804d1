// Package driver is the machinery of a client. It takes requests, finds the shard for each, and returns replies. The
// Go API in package client and the Redis gateway are both built on it.
//
// A request reaches its shard in one of two ways. By message, it goes through a pair of rings to the shard's primary,
// and is sent again, to a new primary if need be, until it has an outcome. One-sidedly, the client reads the primary's
// memory by itself, and the server does nothing. Whatever cannot be done one-sidedly is done by message.
//
// # Where to start
//
// Begin with [Client.Read] and [Client.Do] in client.go. Then read the top of read.go, which says what makes a
// one-sided read safe.
//
// # The parts
//
// A [Client] only puts the parts together. Each owns its state, and uses only parts that are above it in this table.
//
//	callTable       slots.go, call.go      the requests under way, and the matching of replies to them
//	router          router.go, routes.go   which node leads each shard; fetches the map when a call doubts it
//	dialer          dialer.go, conn.go     one connection to each node, with a lane (lane.go) for each worker
//	waiter          wait.go, heldup.go     how a caller waits: it spins, then sleeps, then counts as held up
//	messenger       messenger.go           a request by message, from its first attempt to its outcome
//	leaseKeeper     renew.go               opens a primary's memory (memory.go), and renews its lease (lease.go)
//	reporter        report.go              tells a cache which keys were read one-sidedly
//	stamper         stamp.go               does the same for the policy "recency", by writing into the items
//	oneSidedReader  read.go                a read from the primary's memory
//	readChain       chain.go               many such reads over RDMA, whose READs are posted together
//	directWriter    direct.go              direct SET: a write into the primary's memory
//	copyFollower    copies.go              keeps the memory of every copy open, for quorum reads
//	quorumReader    quorum.go              a read from two copies out of three
//
// A [Pipeline] keeps many requests of one goroutine under way together. shards.go has the requests that visit every
// shard, such as a scan.
//
// What needs no goroutine, socket or clock is in the packages below this one, where the simulator can run it: retry
// decides which map to believe and when to try again, and lookup finds and checks an item.
//
// # A failover
//
// An attempt that is refused, loses its connection or stays unanswered has the router fetch the map. Once that names a
// new primary, the router retires the old route, which ends every wait on it. Each call then makes its next attempt by
// the new route. A write keeps its caller and its number, so the shard applies it once. One-sided reads of the old
// primary have stopped before the new one serves, because their serving lease has run out.
package driver
