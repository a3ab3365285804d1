package health

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/placement"
)

// Status is the report of `hydractl cluster status`. A process that is not running has the pid 0.
type Status struct {
	Healthy  bool     `json:"healthy"`
	Problems []string `json:"problems"`
	// of what may become a problem; they leave the cluster healthy
	Warnings  []string          `json:"warnings"`
	Even      bool              `json:"even"`              // no move, split or handover is under way or due
	Removed   []string          `json:"removed,omitempty"` // nodes
	ZooKeeper []ZooKeeperStatus `json:"zookeeper"`
	Swat      []SwatStatus      `json:"swat"`
	Nodes     []NodeStatus      `json:"nodes"`
	Shards    []ShardStatus     `json:"shards"`

	diskProblems int // how many of Problems take nothing but a disk to be mended
}

// OnlyDisksAtFault reports whether the cluster is as healthy as its disks allow.
func (s *Status) OnlyDisksAtFault() bool { return len(s.Problems) == s.diskProblems }

// ZooKeeperStatus is a server of ZooKeeper.
type ZooKeeperStatus struct {
	Name   string `json:"name"`
	Addr   string `json:"addr"`
	PID    int    `json:"pid"`
	Up     bool   `json:"up"`
	Leader bool   `json:"leader"`
}

// SetMode takes what the server says that it is, if it serves at all.
func (z *ZooKeeperStatus) SetMode(mode string) {
	z.Up = mode != ""
	z.Leader = mode == "leader"
}

// SwatStatus is a member of SWAT.
type SwatStatus struct {
	Name   string `json:"name"`
	PID    int    `json:"pid"`
	Up     bool   `json:"up"`
	Leader bool   `json:"leader"`
}

// NodeStatus is a node. It is up if it answers.
type NodeStatus struct {
	Name     string `json:"name"`
	PID      int    `json:"pid"`
	Up       bool   `json:"up"`
	Addr     string `json:"addr"`
	RESP     string `json:"resp"`
	Admin    string `json:"admin"`
	Data     string `json:"data"`
	Rack     string `json:"rack,omitempty"`
	Version  string `json:"version,omitempty"`
	Draining bool   `json:"draining,omitempty"`
	Leaving  bool   `json:"leaving,omitempty"` // it is about to stop
	// DiskState is full, failing, hung or recovering, and empty for a good disk.
	DiskState cluster.DiskState `json:"disk_state,omitempty"`
	// Connections counts those of clients and replication that it has accepted since its start, by transport.
	Connections map[string]uint64 `json:"connections,omitempty"`
	Clock       ClockStatus       `json:"clock,omitzero"`
	Host        HostStatus        `json:"host,omitzero"`
}

// ShardStatus is a shard's configuration, and what its primary says.
type ShardStatus struct {
	Keyspace string   `json:"keyspace"`
	ID       uint32   `json:"id"`
	Epoch    uint32   `json:"epoch"`
	Version  int32    `json:"version"`
	Stored   uint32   `json:"stored_epoch,omitempty"` // the latest epoch that every disk in sync has
	Primary  string   `json:"primary"`
	InSync   []string `json:"in_sync"`
	Copies   []string `json:"copies"`
	Serving  bool     `json:"serving"`            // its primary answers reads
	Writable bool     `json:"writable"`           // and takes writes
	Pinned   string   `json:"pinned,omitempty"`   // the node that an operator wants as its primary
	Activity string   `json:"activity,omitempty"` // a planned change that is under way
}

// Status describes the cluster as the survey found it, and asks the primaries whether they serve. That takes one round
// of questions, unless a shard is held up: see [patienceFor]. Call Judge once all is filled in.
func (s *Survey) Status() *Status {
	status := &Status{Problems: []string{}, Warnings: []string{}, ZooKeeper: []ZooKeeperStatus{}, Swat: []SwatStatus{}, Nodes: []NodeStatus{}, Shards: []ShardStatus{}}
	if s.View == nil {
		status.problem("no node answers")
		return status
	}
	status.Even = placement.Idle(s.View)
	status.Removed = s.View.Catalog.Placement.Removed
	for i, member := range s.View.Swat {
		if !slices.ContainsFunc(status.Swat, func(listed SwatStatus) bool { return listed.Name == member.Name }) {
			status.Swat = append(status.Swat, SwatStatus{Name: member.Name, PID: member.PID, Up: true, Leader: i == 0})
		}
	}
	for _, node := range s.View.Nodes {
		described := NodeStatus{
			Name: node.Node, PID: node.PID, Addr: node.Addr, RESP: node.RESP, Admin: node.Admin, Data: node.Data,
			Rack: node.Rack, Version: node.Version, Draining: s.View.Catalog.Placement.Shuns(node.Node), Leaving: node.Leaving,
			DiskState: node.DiskState,
		}
		if node.Leaving {
			status.problem("%s is stopping", node.Node)
		}
		if answer := s.AnswerOf(node.Member); answer != nil {
			described.Up = true
			described.Connections = answer.Connections
			status.nodeProblem(&node, answer.Problem)
		}
		status.Nodes = append(status.Nodes, described)
	}
	var checks []*shardCheck
	for _, keyspace := range s.View.Catalog.Keyspaces {
		shards := s.View.ShardsOf(keyspace.ID)
		if len(shards) < keyspace.Shards {
			status.problem("the shards of %s have not been created: is a SWAT member running?", keyspace.Name)
		}
		for i := range shards {
			checks = append(checks, s.newShardCheck(&keyspace, &shards[i]))
		}
	}
	s.describeClocks(status)
	s.describeHosts(status)
	s.examine(checks)
	for _, check := range checks {
		s.describeShard(status, check)
	}
	return status
}

func (s *Status) nodeProblem(node *cluster.Node, problem string) {
	if problem == "" {
		return
	}
	s.problem("%s: %s", node.Node, problem)
	if node.DiskState.Faulty() {
		s.diskProblems++
	}
}

// AnswerOf returns what that very incarnation of a node has said, or nil.
func (s *Survey) AnswerOf(m cluster.Member) *wire.Welcome {
	for _, welcome := range s.Answers {
		if welcome.Node == m {
			return welcome
		}
	}
	return nil
}

func (s *Survey) describeShard(status *Status, check *shardCheck) {
	keyspace := check.keyspace
	shard := check.shard
	described := ShardStatus{
		Keyspace: keyspace.Name,
		ID:       shard.ID.Index,
		Epoch:    shard.Epoch,
		Version:  shard.Version,
		Stored:   shard.Stored,
		Primary:  cmp.Or(shard.Primary, shard.Successor),
		InSync:   []string{},
		Copies:   shard.Copies,
		Serving:  check.reads,
		Writable: check.writes,
		Pinned:   keyspace.Pinned[shard.ID.Index],
		Activity: Activity(shard),
	}
	for _, m := range shard.InSync {
		described.InSync = append(described.InSync, m.Node)
	}
	status.Shards = append(status.Shards, described)

	name := fmt.Sprintf("shard %d of %s", shard.ID.Index, keyspace.Name)
	short := fmt.Sprintf("%s has %d of its %d copies in sync", name, check.inSync, keyspace.Copies)
	if check.inSync < keyspace.MinCopies {
		short += ", too few for writes"
	}
	leftOut := s.View.LeftOutForDisks(keyspace, shard)
	switch {
	case described.Primary == "":
		status.problem("%s has no primary, and waits for %v with their data; "+
			"if that is lost, see `hydractl keyspace recover --help`", name, described.InSync)
	case !check.reads && check.cause == "":
		status.problem("%s is not serving", name)
	case !check.reads:
		status.problem("%s is not serving: %s", name, check.cause)
	case check.inSync < keyspace.Copies && leftOut != nil:
		status.problem("%s: the disk of %s is %s", short, leftOut[0], s.View.DiskFor(keyspace, leftOut[0]))
		status.diskProblems++
	case check.inSync < keyspace.MinCopies || (check.inSync < keyspace.Copies && check.writes):
		status.problem("%s", short)
	case !check.writes:
		status.problem("%s takes no writes: %s", name, check.cause)
		if check.inSync >= keyspace.Copies && s.hasFaultyDisk(check) {
			status.diskProblems++
		}
	}
}

func (s *Survey) hasFaultyDisk(check *shardCheck) bool {
	return slices.ContainsFunc(check.shard.InSync, func(m cluster.Member) bool {
		return s.View.DiskFor(check.keyspace, m.Node).Faulty()
	})
}

func (s *Status) problem(format string, args ...any) {
	s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
}

func (s *Status) warn(format string, args ...any) {
	s.Warnings = append(s.Warnings, fmt.Sprintf(format, args...))
}

// Judge adds the problems with processes, and settles whether the cluster is healthy.
func (s *Status) Judge(standalone bool) {
	shardProblems := s.Problems
	s.Problems = []string{}
	for _, server := range s.ZooKeeper {
		if !server.Up {
			s.problem("ZooKeeper at %s is not serving", server.Addr)
		}
	}
	for _, member := range s.Swat {
		if !member.Up {
			s.problem("%s is down", member.Name)
		}
	}
	if !standalone && !slices.ContainsFunc(s.Swat, func(member SwatStatus) bool { return member.Leader }) {
		s.problem("SWAT has no leader, so there can be no failover")
	}
	for _, node := range s.Nodes {
		if !node.Up {
			s.problem("%s is down", node.Name)
		}
	}
	s.Problems = append(s.Problems, shardProblems...)
	s.Healthy = len(s.Problems) == 0
}

// Activity describes the planned change that a shard is in, if any.
func Activity(s *cluster.Shard) string {
	switch {
	case s.Split.Index != 0 || s.Child != nil || s.Pruning:
		return "splitting"
	case s.Former != cluster.Terms{}:
		return fmt.Sprintf("changing to %s, with a lease of %v", s.Terms.Durability, s.Terms.Lease)
	case s.Successor != "":
		return "handing over to " + s.Successor
	case s.Move.From != "" && s.Move.To != "":
		return fmt.Sprintf("moving from %s to %s", s.Move.From, s.Move.To)
	case s.Move.To != "":
		return "copying to " + s.Move.To
	case s.Move.From != "":
		return "leaving " + s.Move.From
	}
	return ""
}
