package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/access"
)

// The defaults for the --timeout of commands that administer a cluster.
const (
	changeTimeout = time.Minute
	moveTimeout   = 6 * time.Hour // for those that wait until data has moved
)

// target is the cluster that the user means: a remote one, whose nodes are named, or else the local one in a folder.
// Its fields are flags. A flag goes before the environment, and among equals the nodes go before the folder.
type target struct {
	dir       string
	addr      string
	tokenFile string
	tlsCA     string
}

// remoteAddrs returns the nodes that the user has named, if any.
func (t *target) remoteAddrs() []string {
	addr := t.addr
	if addr == "" && t.dir == "" {
		addr = os.Getenv("HYDRA_ADDR")
	}
	return strings.FieldsFunc(addr, func(r rune) bool { return r == ',' || r == ' ' })
}

func (t *target) isRemote() bool { return len(t.remoteAddrs()) > 0 }

func (t *target) localDir() (string, error) {
	if dir := cmp.Or(t.dir, os.Getenv("HYDRA_DIR")); dir != "" {
		return dir, nil
	}
	return local.DefaultDir()
}

func (t *target) localCluster() (*local.Cluster, error) {
	dir, err := t.localDir()
	if err != nil {
		return nil, err
	}
	return local.Open(dir)
}

// managedDir is localDir for the commands that start or stop processes. They must not act on the local cluster when
// another one was meant.
func (t *target) managedDir() (string, error) {
	if t.addr != "" {
		return "", errors.New("only a local cluster can be started or stopped: leave out --addr")
	}
	return t.localDir()
}

func (t *target) managedCluster() (*local.Cluster, error) {
	dir, err := t.managedDir()
	if err != nil {
		return nil, err
	}
	return local.Open(dir)
}

// authority returns the file with the certificates to trust, or "".
func (t *target) authority() string { return cmp.Or(t.tlsCA, os.Getenv("HYDRA_TLS_CA")) }

// reach returns the cluster's nodes, with the credentials for them.
func (t *target) reach() (control.Cluster, error) {
	token, err := access.LoadToken(t.tokenFile, access.ClientVariable)
	if err != nil {
		return control.Cluster{}, err
	}
	if t.isRemote() {
		return t.reachRemote(token)
	}
	return t.reachLocal(token)
}

func (t *target) reachRemote(token string) (c control.Cluster, err error) {
	c.Addrs = t.remoteAddrs()
	c.Token = token
	c.TLS, err = access.ClientTLS(t.authority())
	if err == nil && token == "" {
		c.Token, err = access.LoadToken("", access.AdminVariable)
	}
	return c, err
}

func (t *target) reachLocal(token string) (control.Cluster, error) {
	near, err := t.localCluster()
	if err != nil {
		return control.Cluster{}, err
	}
	c, err := near.Reach()
	c.Token = cmp.Or(token, c.Token)
	return c, err
}

// administration is the body of a command that acts on a running cluster.
type administration func(ctx context.Context, c control.Cluster, args []string) error

// administer makes a command reach the cluster, and then run under a --timeout, showing what it waits for.
func (t *target) administer(cmd *cobra.Command, timeout time.Duration, run administration) *cobra.Command {
	return timed(cmd, timeout, func(ctx context.Context, args []string) error {
		c, err := t.reach()
		if err != nil {
			return err
		}
		c.Waiting = showProgress
		defer clearProgress()
		return run(ctx, c, args)
	})
}
