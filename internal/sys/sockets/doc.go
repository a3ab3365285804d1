// Package sockets holds what listeners and connections need of the host beyond package net.
//
// [RawRead], [RawWrite] and [RawPoll] are system calls that bypass Go's scheduler (raw.go). [Pending] bounds the
// connections that have yet to authenticate (pending.go). [Advertise] and [Resolve] let a process reach a listener on
// its own host whose advertised address works only from elsewhere (alias.go).
package sockets
