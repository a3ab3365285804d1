package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/control"
)

func verifyCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that the copies of each shard are equal, while they serve",
		Long: `Compare the copies of each shard by digest, at one position of its log: keys, values, types,
expiry times, costs and versions. The exit status is 2 if copies differ, or if one could not be
checked. Where copies differ, it shows a few of the keys and the commands that repair them.`,
		Args: arguments(0, 0),
	}
	options := control.VerifyOptions{}
	flags := cmd.Flags()
	flags.StringSliceVarP(&options.Keyspaces, "keyspace", "k", nil, "keyspaces to verify (default: all)")
	flags.BoolVar(&options.Disk, "disk", false, "also read what each copy has stored, and compare that with its memory")
	return g.target.administer(cmd, moveTimeout, func(ctx context.Context, c control.Cluster, _ []string) error {
		v, err := c.Verify(ctx, options)
		if err != nil {
			return err
		}
		printErr := g.output.report(v, func(p *page) {
			printOutcomes(p, v)
			printShardFindings(p, v)
			printConclusion(p, v)
		})
		return errors.Join(printErr, verificationFailure(v))
	})
}

func shardsText(count int) string { return english.Plural(count, "shard", "") }

func verificationFailure(v *control.Verification) error {
	switch v.Outcome {
	case control.Different:
		return fmt.Errorf("copies differ in %s: %s", shardsText(v.Count(control.Different)), remedyInBrief(v))
	case control.NotChecked:
		return fmt.Errorf("%s could not be checked in full, so their copies are not known to be equal: "+
			"see `hydractl cluster status`, and verify again when all nodes are in sync and upgraded",
			shardsText(v.Count(control.NotChecked)))
	}
	return nil
}

// remedyInBrief is for standard error, which may be all that a script shows.
func remedyInBrief(v *control.Verification) string {
	var commands []string
	for _, shard := range v.Shards {
		if len(shard.Remedies) > 1 {
			return "choose the copy to keep from the report, and replace the others with `hydractl cluster repair`"
		}
		for _, remedy := range shard.Remedies {
			commands = append(commands, remedy.Commands...)
		}
	}
	if len(commands) == 1 {
		return "check the report, and then run `" + commands[0] + "`"
	}
	return "check the report, and then run its commands, beginning with `" + commands[0] + "`"
}

func printOutcomes(p *page, v *control.Verification) {
	p.row("KEYSPACE", "SHARD", "COPIES", "ITEMS", "RESULT")
	for _, shard := range v.Shards {
		items := "-"
		if shard.Outcome == control.Equal {
			items = humanize.Comma(shard.Copies[0].Memory.Items)
		}
		p.row(shard.Keyspace, shard.ID, len(shard.Copies), items, strings.ReplaceAll(string(shard.Outcome), "_", " "))
	}
}

func printShardFindings(p *page, v *control.Verification) {
	for _, shard := range v.Shards {
		if shard.Finding != "" {
			p.line("\nShard %d of %s: %s", shard.ID, shard.Keyspace, oneLine(shard.Finding))
		}
		if shard.Outcome == control.Different {
			printDifference(p, shard, v.Disk)
		}
	}
}

// printConclusion prints nothing for a verification that has failed, since its error says more.
func printConclusion(p *page, v *control.Verification) {
	switch {
	case v.Outcome == control.Equal && v.Disk:
		p.line("\nThe copies of %s are equal, in memory and as stored.", shardsText(v.Count(control.Equal)))
	case v.Outcome == control.Equal:
		p.line("\nThe copies of %s are equal in memory. --disk also checks what is stored.",
			shardsText(v.Count(control.Equal)))
	case v.Outcome == control.SingleCopy && v.Disk:
		p.line("\nNothing was compared: no shard has a second copy, or is stored.")
	case v.Outcome == control.SingleCopy:
		p.line("\nNothing was compared: no shard has a second copy. --disk compares each with what it has stored.")
	}
}

func printDifference(p *page, shard *control.ShardVerification, disk bool) {
	printCopies(p, shard, disk)
	if len(shard.Keys) > 0 {
		p.line("\n  Among the keys that differ:")
	}
	for _, key := range shard.Keys {
		p.line("    %s", key)
	}
	for _, remedy := range shard.Remedies {
		p.line("\n  %s:\n    %s", remedy.Purpose, strings.Join(remedy.Commands, "\n    "))
	}
}

func printCopies(p *page, shard *control.ShardVerification, disk bool) {
	p.line("")
	header := []any{"  NODE", "ROLE", "ITEMS", "DIGEST AT " + shard.Position}
	if disk {
		header = append(header, "STORED ITEMS", "STORED DIGEST")
	}
	p.row(header...)
	for _, c := range shard.Copies {
		role := "secondary"
		if c.Primary {
			role = "primary"
		}
		row := []any{"  " + c.Node, role}
		row = appendContent(row, c.Memory)
		if disk {
			row = appendContent(row, c.Disk)
		}
		p.row(row...)
	}
}

// appendContent adds the cells for a number of items and their digest.
func appendContent(row []any, content *control.Content) []any {
	if content == nil {
		return append(row, "-", "-")
	}
	return append(row, humanize.Comma(content.Items), content.Digest)
}

func repairCommand(g *globals) *cobra.Command {
	const mostNodes = 6 // a shard has seven copies at most
	cmd := &cobra.Command{
		Use:   "repair KEYSPACE SHARD NODE...",
		Short: "Replace copies of a shard that differ with the copy on another node",
		Long: `Delete the copy of a shard on each NODE in turn, in memory and on disk, and fill it anew from
the memory of the node that --from names. What only the deleted copies held is lost. Meanwhile the --from
node leads the shard. The shard has one copy less, and refuses writes if that is below its min-copies.`,
		Args: arguments(3, 2+mostNodes),
	}
	source := cmd.Flags().String("from", "", "node whose copy is right, from which the others are filled")
	return g.target.administer(cmd, moveTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		index, ok := parseShardIndex(args[1])
		if !ok || *source == "" {
			return usageError(cmd, errors.New("give the number of a shard, and the node to copy from with --from"))
		}
		return c.Repair(ctx, control.Repair{Keyspace: args[0], Shard: index, Nodes: args[2:], Source: *source})
	})
}
