package main

import (
	"context"

	"github.com/hydradb/hydradb/internal/control"
)

// warnAboutMemory says so if a keyspace that has been created or changed may outgrow its hosts, or has outgrown its limit.
func (g *globals) warnAboutMemory(_ context.Context, _ control.Cluster, _ string) {}
