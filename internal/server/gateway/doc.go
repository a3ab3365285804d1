// Package gateway serves the Redis protocol, versions 2 and 3. It answers for any key, through a client of the cluster
// like any other: it holds no data, and to it a failover is only a request that takes longer.
//
// # From bytes to a reply
//
// A [Server] accepts connections and starts a session for each. Package netpoll runs the sessions as coroutines, and
// package resp has the bytes of the protocol. A session repeats these steps:
//
//  1. session.serve reads from the socket, and resp.Parser cuts what has come into commands.
//  2. session.dispatch finds each command in the table in commands.go, and checks that the client may run it.
//  3. The command's function, in a cmd_*.go file, makes a wire.Request of the arguments. It adds that to the session's
//     batch, together with a function that will write the reply. The request starts at once, and nobody waits for it.
//  4. When the input is used up, batch.finish waits for the requests and calls their reply functions in order.
//  5. The session sends all replies with one write.
//
// Start reading in session.go, and follow getCommand in cmd_strings.go. The order that pipelined commands keep is
// written out in batch.go.
//
// # Adding a command
//
//  1. Add a row to the table in commands.go.
//  2. Write its function in the cmd_*.go file of its group. The function either returns an error, which becomes the
//     reply, or brings about exactly one reply. strlenCommand is the model for a command that makes a request, and
//     echoCommand for one that does not. replies.go has the usual reply functions.
//  3. List it in docs/redis.md, which a test compares with the table.
//  4. Add a form of it to differential_test.go, which compares the replies with those of a real Redis.
//
// A command is atomic only if it is a single request. If no operation of package wire fits, add one there first.
package gateway
