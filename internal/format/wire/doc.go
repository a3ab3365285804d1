// Package wire defines the messages between clients and nodes.
//
// A connection begins with a [Hello] and its [Welcome], which are JSON since they are said once. After that the client
// sends a [Request] for each operation and gets a [Reply]. Those are binary and little-endian, with a header of fixed
// size that all operations share.
//
// Start with operations.go, which lists the operations. Their constructors and accessors are in reads.go and writes.go
// for one key, and in shards.go for a whole shard. Only those three files know which field of the header holds which
// argument. request.go and reply.go have the bytes.
//
// hello.go has the handshake. The other files hold the JSON that travels in it, and the values of special requests.
package wire
