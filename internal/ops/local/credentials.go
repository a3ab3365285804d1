package local

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/access"
)

const tokensDir = "tokens"

// AdminTokenPath returns where a secure cluster keeps the token for administration.
func (c *Cluster) AdminTokenPath() string { return c.path(tokensDir, "admin") }

func (c *Cluster) nodeTokenPath() string { return c.path(tokensDir, "node") }

// TokensGiven reports whether the environment has a token for nodes, which a new cluster should then use.
func TokensGiven() bool {
	return slices.ContainsFunc([]string{access.AdminVariable, access.NodeVariable}, func(name string) bool {
		return os.Getenv(name)+os.Getenv(name+"_FILE") != ""
	})
}

// makeTokens stores those that a secure cluster lacks: the environment's, or else random ones.
func (c *Cluster) makeTokens() error {
	if !c.Secure {
		return nil
	}
	if err := os.MkdirAll(c.path(tokensDir), 0o700); err != nil {
		return err
	}
	for path, variable := range map[string]string{c.AdminTokenPath(): access.AdminVariable, c.nodeTokenPath(): access.NodeVariable} {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			continue
		}
		token, err := access.LoadToken("", variable)
		if token == "" {
			token = access.NewToken()
		}
		if err == nil {
			err = writeAtomically(path, []byte(token+"\n"))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Reach reads the cluster's credentials, and returns the way to its nodes. Stopping it takes none.
func (c *Cluster) Reach() (_ control.Cluster, err error) {
	c.caller.TLS, err = access.ClientTLS(c.TLS.Authority())
	if err == nil && c.Secure {
		c.caller.Token, err = access.LoadToken(c.AdminTokenPath(), "")
	}
	return c.reach(c.Addrs()), err
}

func (c *Cluster) reach(addrs []string) control.Cluster {
	return control.Cluster{Addrs: addrs, Caller: c.caller}
}

// NodeToken returns the token between its nodes, if it has one.
func (c *Cluster) NodeToken() (token string) {
	if c.Secure {
		token, _ = access.LoadToken(c.nodeTokenPath(), "") // without it, ZooKeeper's refusal says what is missing
	}
	return token
}

func (c *Cluster) securityFlags() (flags []string) {
	if c.Secure {
		flags = append(flags, "--admin-token-file", c.AdminTokenPath())
	}
	if c.TLS.Cert != "" {
		flags = append(flags, "--tls-cert", c.TLS.Cert, "--tls-key", c.TLS.Key, "--tls-ca", c.TLS.Authority())
	}
	if c.NodeHosts != nil {
		flags = append(flags, "--insecure") // their network is the drill's own
	}
	return flags
}

// Environment leaves out the caller's credentials and settings: a cluster's processes have their own.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "HYDRA_") })
}
