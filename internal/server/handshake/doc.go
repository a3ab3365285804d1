// Package handshake answers those who connect to a node's own port.
//
// Every connection begins with a [wire.Hello] in JSON, which names a purpose, and gets a [wire.Welcome] back. For most
// purposes that is all: a question about the cluster, or an operator's command. Two go on to set up rings. A client's
// connection gets a lane to each worker (clients.go), and a primary's becomes a link to one of the node's copies. From
// then on the workers serve them, and this package only ends a client's connection when its token no longer holds.
//
// Each handshake runs on a goroutine of its own, and may wait. Its hello is untrusted until authorize.go has passed it.
// Start with [Server.Handle].
package handshake
