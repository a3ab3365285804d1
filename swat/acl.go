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
func (m *mirror) authenticate(z ZooKeeper) error {
	if z.Token == "" {
		return nil
	}
	return m.conn.AddAuth("digest", []byte(aclUser+":"+z.password()))
}

// protect closes the znodes of a cluster that was founded without credentials. ACLs are not inherited, so
// it goes through them all, and a parent that has ours vouches for its children.
func (m *mirror) protect(p string) error {
	acl, _, err := m.conn.GetACL(p)
	if err != nil || slices.Equal(acl, m.acl) {
		return ignoreGone(err)
	}
	children, _, err := m.conn.Children(p)
	for _, child := range children {
		// Another cluster's root may lie below ours.
		if err == nil && (p != m.root || slices.Contains(rootChildren, child)) {
			err = m.protect(p + "/" + child)
		}
	}
	if err == nil {
		_, err = m.conn.SetACL(p, m.acl, -1)
	}
	return ignoreGone(err)
}

func ignoreGone(err error) error {
	if errors.Is(err, zk.ErrNoNode) {
		return nil
	}
	return err
}

func (m *mirror) explainRefusal(err error) error {
	if errors.Is(err, zk.ErrNoAuth) {
		return fmt.Errorf("%s in ZooKeeper at %s is closed to this process: give it the token that the cluster's nodes have, "+
			"in --node-token-file or $HYDRA_NODE_TOKEN: %w", m.root, m.hosts, err)
	}
	return err
}
