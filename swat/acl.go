package swat

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/go-zookeeper/zk"
)

const aclUser = "hydra"

var openACL = zk.WorldACL(zk.PermAll)

// password is derived from the token, because ZooKeeper gets it in the clear.
func (z ZooKeeper) password() string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte("hydradb zookeeper:"+z.Token)))
}

func (z ZooKeeper) acl() []zk.ACL {
	if z.Token == "" {
		return openACL
	}
	return zk.DigestACL(zk.PermAll, aclUser, z.password())
}

// authenticate needs to succeed only once: the library repeats it on each new connection.
func (c *connection) authenticate(z ZooKeeper) error {
	if z.Token == "" {
		return nil
	}
	return c.conn.AddAuth("digest", []byte(aclUser+":"+z.password()))
}

// protect closes the znodes of a cluster that was created without credentials. ACLs are not inherited, so it goes
// through them all. It closes the children first, so a parent that is closed already needs no further look.
func (c *connection) protect(p string) error {
	acl, _, err := c.conn.GetACL(p)
	if err != nil || slices.Equal(acl, c.acl) {
		return ignoreGone(err)
	}
	children, _, err := c.conn.Children(p)
	if err != nil {
		return ignoreGone(err)
	}
	for _, child := range children {
		if p == c.root && !slices.Contains(rootChildren, child) {
			continue // another cluster's root may lie below this one's
		}
		if err := c.protect(p + "/" + child); err != nil {
			return err
		}
	}
	_, err = c.conn.SetACL(p, c.acl, anyVersion)
	return ignoreGone(err)
}

// explainRefusal adds advice to the error of a process that lacks the token.
func (c *connection) explainRefusal(err error) error {
	if !errors.Is(err, zk.ErrNoAuth) {
		return err
	}
	return fmt.Errorf("%s in ZooKeeper at %s is closed to this process: give it the token that the cluster's nodes "+
		"have, in --node-token-file or $HYDRA_NODE_TOKEN: %w", c.root, c.hosts, err)
}
