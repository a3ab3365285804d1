package main

import (
	"context"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/health"
)

// warnAboutMemory says so if a keyspace that has been created or changed may outgrow its hosts, or has outgrown its
// limit. Keyspaces share their hosts, so the warnings are those of all.
func (g *globals) warnAboutMemory(ctx context.Context, c control.Cluster, _ string) {
	survey, err := c.Look(ctx)
	if err != nil {
		progress{}.Warn("cannot check the hosts' memory: " + err.Error())
		return
	}
	// Status goes by sizes that are up to a second old.
	for _, warning := range health.Measure(ctx, c.Caller, survey.View).MemoryWarnings() {
		progress{}.Warn(warning)
	}
}
