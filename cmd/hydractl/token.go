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
	return group("token", "Add, list and revoke the tokens of a keyspace",
		addTokenCommand(g),
		listTokensCommand(g),
		revokeTokenCommand(g),
	)
}

// tokenReport shows a token only if the command has made it.
type tokenReport struct {
	Token string `json:"token,omitempty"`
}

func (r tokenReport) print(p *page) {
	if r.Token != "" {
		p.line("%s", r.Token)
	}
}

func addTokenCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add KEYSPACE NAME",
		Short: "Give a keyspace a token",
		Long: `Give a keyspace the token in --from or $HYDRA_NEW_TOKEN. Without either, make a token and print it.
The cluster keeps only a digest, so the token cannot be shown again.`,
		Args: arguments(2, 2),
	}
	readOnly := cmd.Flags().Bool("read-only", false, "allow no writes with this token")
	from := cmd.Flags().String("from", "", "file that holds the new token")
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		secret, err := access.LoadToken(*from, "HYDRA_NEW_TOKEN")
		if err != nil {
			return err
		}
		var made tokenReport
		if secret == "" {
			secret = access.NewToken()
			made.Token = secret
		}
		token := cluster.Token{Name: args[1], ReadOnly: *readOnly, Digest: string(access.DigestOf(secret))}
		if err := c.AddToken(ctx, args[0], token); err != nil {
			return err
		}
		return g.output.report(made, made.print)
	})
}

func listTokensCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list KEYSPACE",
		Short: "List the names of a keyspace's tokens",
		Args:  arguments(1, 1),
	}
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		survey, err := c.Look(ctx)
		if err != nil {
			return err
		}
		keyspace := survey.View.Catalog.Named(args[0])
		if keyspace == nil {
			return fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", args[0])
		}
		tokens := append([]cluster.Token{}, keyspace.Tokens...) // so that none is [] in JSON, and not null
		return g.output.report(tokens, func(p *page) { printTokens(p, tokens) })
	})
}

func printTokens(p *page, tokens []cluster.Token) {
	p.row("NAME", "ACCESS")
	for _, token := range tokens {
		allows := "read-write"
		if token.ReadOnly {
			allows = "read-only"
		}
		p.row(token.Name, allows)
	}
}

func revokeTokenCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke KEYSPACE NAME",
		Short: "Take a token away, and end its connections",
		Args:  arguments(2, 2),
	}
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		return c.RevokeToken(ctx, args[0], args[1])
	})
}
