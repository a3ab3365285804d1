package main

import "github.com/hydradb/hydradb/internal/sys/sockets"

// A command deals with one cluster, so it may go on using the address at which --addr has found a node on this host,
// though that node advertises one which only other hosts can reach.
func init() { sockets.FollowHints() }
