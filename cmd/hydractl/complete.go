package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/drill"
)

const (
	completionTimeout = time.Second
	// onlyChoices keeps the shell from offering the names of files too.
	onlyChoices = cobra.ShellCompDirectiveNoFileComp
)

var flagChoices = map[string][]string{
	"transport":  {"auto", "rdma", "shm", "tcp"},
	"durability": {"none", "async", "sync"},
	"mode":       {"store", "cache"},
	"eviction":   {"pdla", "gdwheel", "recency"},
	"format":     {"csv", "tsv", "jsonl"},
	"log-level":  {"debug", "info", "warn", "error"},
}

// completer tells the shells the values of flags and arguments. It asks the cluster for names of keyspaces and nodes.
type completer struct {
	target *target
}

// addTo adds completions to a command, and to all commands below it.
func (c completer) addTo(cmd *cobra.Command) {
	// Registering fails for a flag that the command does not have, which does no harm.
	for name, choices := range flagChoices {
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, onlyChoices))
	}
	_ = cmd.RegisterFlagCompletionFunc("keyspace", c.keyspaces)
	_ = cmd.RegisterFlagCompletionFunc("from", c.nodes)
	cmd.ValidArgsFunction = c.argument
	for _, child := range cmd.Commands() {
		c.addTo(child)
	}
}

// argument goes by the word that stands for the next argument in the command's usage line. The last word repeats.
func (c completer) argument(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	words := strings.Fields(cmd.Use)
	next := words[min(len(args)+1, len(words)-1)]
	switch strings.Trim(next, "[].") {
	case "KEYSPACE":
		return c.keyspaces(cmd, args, prefix)
	case "NODE":
		return c.nodes(cmd, args, prefix)
	case "FAULT":
		return faultNames(), onlyChoices
	case "FILE", "DATA", "MANIFEST", "--zk":
		return nil, cobra.ShellCompDirectiveDefault
	}
	return nil, onlyChoices
}

func faultNames() (names []string) {
	for _, fault := range drill.Faults {
		names = append(names, fault.Name)
	}
	return names
}

func (c completer) keyspaces(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	for _, keyspace := range c.view(cmd.Context()).Catalog.Keyspaces {
		names = append(names, keyspace.Name)
	}
	return names, onlyChoices
}

func (c completer) nodes(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	view := c.view(cmd.Context())
	for _, node := range view.Nodes {
		names = append(names, node.Node)
	}
	return append(names, view.Catalog.Placement.Removed...), onlyChoices
}

// view returns an empty one if the cluster does not answer soon.
func (c completer) view(ctx context.Context) *cluster.View {
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	nodes, err := c.target.reach()
	if err != nil {
		return &cluster.View{}
	}
	survey := nodes.Probe(ctx)
	if survey.View == nil {
		return &cluster.View{}
	}
	return survey.View
}
