package main

import (
	"cmp"
	"context"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/access"
)

func (g *globals) localDir() (string, error) {
	if g.dir != "" {
		return g.dir, nil
	}
	if dir := os.Getenv("HYDRA_DIR"); dir != "" {
		return dir, nil
	}
	return local.DefaultDir()
}

func (g *globals) localCluster() (*local.Cluster, error) {
	dir, err := g.localDir()
	if err != nil {
		return nil, err
	}
	return local.Open(dir)
}

// remote returns the nodes that the user has named, if any. A flag goes before the environment.
func (g *globals) remote() []string {
	addr := g.addr
	if addr == "" && g.dir == "" {
		addr = os.Getenv("HYDRA_ADDR")
	}
	return strings.FieldsFunc(addr, func(r rune) bool { return r == ',' || r == ' ' })
}

func (g *globals) authority() string { return cmp.Or(g.tlsCA, os.Getenv("HYDRA_TLS_CA")) }

// reach returns the cluster that the user means, with the credentials for it.
func (g *globals) reach() (c control.Cluster, err error) {
	token, err := access.LoadToken(g.tokenFile, access.ClientVariable)
	if err != nil {
		return c, err
	}
	c.Addrs = g.remote()
	if len(c.Addrs) > 0 {
		c.TLS, err = access.ClientTLS(g.authority())
		if err == nil && token == "" {
			token, err = access.LoadToken("", access.AdminVariable)
		}
	} else if near, openErr := g.localCluster(); openErr != nil {
		err = openErr
	} else {
		c, err = near.Reach()
	}
	c.Token = cmp.Or(token, c.Token)
	return c, err
}

type administration func(ctx context.Context, c control.Cluster, args []string) error

// administer runs a command on the cluster's nodes.
func (g *globals) administer(cmd *cobra.Command, run administration) *cobra.Command {
	return g.administerFor(time.Minute, cmd, run)
}

// moveTimeout is for the commands that wait until data has moved.
const moveTimeout = 6 * time.Hour

func (g *globals) administerFor(timeout time.Duration, cmd *cobra.Command, run administration) *cobra.Command {
	return timed(cmd, timeout, func(ctx context.Context, args []string) error {
		c, err := g.reach()
		if err != nil {
			return err
		}
		c.Waiting = progress{}.Progress
		defer progress{}.clear()
		return run(ctx, c, args)
	})
}
