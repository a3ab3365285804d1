package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/access"
)

func tokenCommand(g *globals) *cobra.Command {
	revoke := &cobra.Command{Use: "revoke KEYSPACE NAME", Args: arguments(2, 2), Short: "Take a token away, and end its connections"}
	return group("token", "Add, list and revoke the tokens of a keyspace", addTokenCommand(g), listTokensCommand(g),
		g.administer(revoke, func(ctx context.Context, c control.Cluster, args []string) error {
			return c.RevokeToken(ctx, args[0], args[1])
		}))
}

func addTokenCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "add KEYSPACE NAME", Args: arguments(2, 2), Short: "Give a keyspace a token",
		Long: "Give a keyspace the token in --from or $HYDRA_NEW_TOKEN. Without either, make one and print it: the cluster\n" +
			"keeps only a digest, so it cannot be shown again.",
	}
	readOnly := cmd.Flags().Bool("read-only", false, "allow no writes")
	from := cmd.Flags().String("from", "", "file that holds the new token")
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		token, err := access.LoadToken(*from, "HYDRA_NEW_TOKEN")
		if err != nil {
			return err
		}
		var made struct {
			Token string `json:"token,omitempty"`
		}
		if token == "" {
			token = access.NewToken()
			made.Token = token
		}
		if err := c.AddToken(ctx, args[0], cluster.Token{Name: args[1], ReadOnly: *readOnly, Digest: string(access.DigestOf(token))}); err != nil {
			return err
		}
		return g.report(made, func(p *page) {
			if made.Token != "" {
				p.line("%s", made.Token)
			}
		})
	})
}

func listTokensCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "list KEYSPACE", Args: arguments(1, 1), Short: "List the names of a keyspace's tokens"}
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		survey, err := c.Look(ctx)
		if err != nil {
			return err
		}
		keyspace := survey.View.Catalog.Named(args[0])
		if keyspace == nil {
			return fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", args[0])
		}
		return g.report(append([]cluster.Token{}, keyspace.Tokens...), func(p *page) {
			p.row("NAME", "ACCESS")
			for _, t := range keyspace.Tokens {
				p.row(t.Name, map[bool]string{true: "read-only", false: "read-write"}[t.ReadOnly])
			}
		})
	})
}
