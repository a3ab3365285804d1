// Package sockets holds what listeners and connections need of the host beyond package net: system calls that bypass
// the scheduler (raw.go), a bound on connections that have yet to authenticate (pending.go), and local aliases for
// advertised addresses (alias.go).
package sockets
