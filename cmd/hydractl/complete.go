package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/drill"
)

const completionTimeout = time.Second

var flagChoices = map[string][]string{
	"transport": {"auto", "rdma", "shm", "tcp"}, "durability": {"none", "async", "sync"}, "mode": {"store", "cache"},
	"eviction": {"pdla", "gdwheel", "recency"}, "format": {"csv", "tsv", "jsonl"}, "log-level": {"debug", "info", "warn", "error"},
}

// addCompletions teaches the shells the values of flags, and the arguments that a command's usage line names.
func (g *globals) addCompletions(cmd *cobra.Command) {
	keyspaces := g.completeFromView(func(view *cluster.View) (names []string) {
		for _, k := range view.Catalog.Keyspaces {
			names = append(names, k.Name)
		}
		return names
	})
	nodes := g.completeFromView(func(view *cluster.View) (names []string) {
		for _, n := range view.Nodes {
			names = append(names, n.Node)
		}
		return append(names, view.Catalog.Placement.Removed...)
	})
	// Registering fails only for a flag that the command does not have.
	for name, choices := range flagChoices {
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	_ = cmd.RegisterFlagCompletionFunc("keyspace", keyspaces)
	_ = cmd.RegisterFlagCompletionFunc("from", nodes)
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, prefix string) (choices []string, _ cobra.ShellCompDirective) {
		switch words := strings.Fields(cmd.Use); strings.Trim(words[min(len(args)+1, len(words)-1)], "[].") {
		case "KEYSPACE":
			return keyspaces(cmd, args, prefix)
		case "NODE":
			return nodes(cmd, args, prefix)
		case "FAULT":
			for _, fault := range drill.Faults {
				choices = append(choices, fault.Name)
			}
		case "FILE", "DATA", "MANIFEST", "--zk":
			return nil, cobra.ShellCompDirectiveDefault
		}
		return choices, cobra.ShellCompDirectiveNoFileComp
	}
	for _, child := range cmd.Commands() {
		g.addCompletions(child)
	}
}

func (g *globals) completeFromView(names func(*cluster.View) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		if c, err := g.reach(); err == nil {
			if view := c.Probe(ctx).View; view != nil {
				return names(view), cobra.ShellCompDirectiveNoFileComp
			}
		}
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
}
