package swat

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/go-zookeeper/zk"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

var errNameTaken = errors.New("another running node has this name")

// errPerhapsRunning means that the node's name is held by what may be an earlier run of it, or a running copy.
var errPerhapsRunning = errors.New("it has the same address or a copy of the same data folder")

// presence keeps up a node's two ephemeral znodes: the one that says that it runs, and the one with its reports.
type presence struct {
	mirror *mirror

	// The node sets these, from any goroutine:

	reports atomic.Pointer[cluster.Reports]
	leaving atomic.Bool

	// The goroutine that refreshes the mirror owns these:

	self           cluster.Node     // as last written
	writtenReports *cluster.Reports // as last written in this session, or nil
}

func (p *presence) begin(self cluster.Node) {
	p.self = self
	p.reports.Store(&cluster.Reports{Incarnation: self.Incarnation, DiskState: self.DiskState})
}

func (p *presence) nodePath() string    { return p.mirror.path(nodesDir, p.self.Node) }
func (p *presence) reportsPath() string { return p.mirror.path(reportsDir, p.self.Node) }

// publish registers the node if this session has not, and writes what has changed since the last call.
func (p *presence) publish() error {
	m := p.mirror
	if m.znodes[p.nodePath()].owner != m.session {
		p.writtenReports = nil
		if err := p.register(false); err != nil {
			return err
		}
	}

	reports := p.reports.Load()
	self := p.self
	self.Leaving = self.Leaving || p.leaving.Load()
	self.DiskState = reports.DiskState
	if self != p.self {
		if _, err := m.conn.Set(p.nodePath(), wire.JSON(self), anyVersion); err != nil {
			return err
		}
		p.self = self
	}
	if reports != p.writtenReports {
		if _, err := m.conn.Set(p.reportsPath(), wire.JSON(reports), anyVersion); err != nil {
			return err
		}
		p.writtenReports = reports
	}
	return nil
}

// register creates the znodes, unless this session has them. It replaces those of an earlier session of this run and,
// when the node is starting, those of an earlier run that is certainly over.
func (p *presence) register(starting bool) error {
	m := p.mirror
	data, stat, err := m.conn.Get(p.nodePath())
	switch {
	case errors.Is(err, zk.ErrNoNode):
		return m.multi(p.createRequests()...)
	case err != nil:
		return err
	case stat.EphemeralOwner == m.conn.SessionID():
		return nil
	}
	var other cluster.Node
	_ = json.Unmarshal(data, &other) // what cannot be read is somebody else's
	if err := p.checkMayReplace(&other, starting); err != nil {
		return err
	}
	return p.replace()
}

// replace deletes another session's znodes and creates this session's, in one transaction.
func (p *presence) replace() error {
	ops := []any{
		&zk.DeleteRequest{Path: p.nodePath(), Version: anyVersion},
		&zk.DeleteRequest{Path: p.reportsPath(), Version: anyVersion},
	}
	ops = append(ops, p.createRequests()...)
	err := p.mirror.multi(ops...)
	if errors.Is(err, zk.ErrNoNode) {
		return zk.ErrSessionExpired // the other session has, just now; this error makes the caller try again
	}
	return err
}

func (p *presence) createRequests() []any {
	acl := p.mirror.acl
	return []any{
		&zk.CreateRequest{Path: p.nodePath(), Data: wire.JSON(p.self), Acl: acl, Flags: zk.FlagEphemeral},
		&zk.CreateRequest{Path: p.reportsPath(), Data: wire.JSON(p.reports.Load()), Acl: acl, Flags: zk.FlagEphemeral},
	}
}

// checkMayReplace returns an error unless a registration under the node's name is certainly not that of another run
// which goes on.
func (p *presence) checkMayReplace(other *cluster.Node, starting bool) error {
	sameAddr := other.Addr == p.self.Addr
	switch {
	case other.Member == p.self.Member:
		return nil
	case starting && p.self.Claims.Excludes(other.Claims):
		return nil
	case starting && sameAddr && other.Claims == cluster.Claims{}:
		return nil // an earlier release publishes nothing else to go by
	case starting && (sameAddr || other.Disk == p.self.Disk):
		return fmt.Errorf("%w: %s at %s, and %w. Leave that one running, or stop it first. To add a node, "+
			"give it an empty folder and a --name of its own", errNameTaken, other.Node, other.Addr, errPerhapsRunning)
	default:
		return fmt.Errorf("%w: %s at %s: stop it and wait for its ZooKeeper session to end, "+
			"or give this node an empty folder and another --name", errNameTaken, other.Node, other.Addr)
	}
}
