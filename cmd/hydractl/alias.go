package main

import "github.com/hydradb/hydradb/internal/sys/sockets"

// A node on this host may advertise an address that only other hosts can reach. A command deals with a single cluster,
// so it is safe for it to keep using the address at which --addr has found that node.
func init() { sockets.FollowHints() }
