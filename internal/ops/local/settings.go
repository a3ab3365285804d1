// Package local runs a whole cluster on this host, as background processes on loopback.
//
// Its folder holds cluster.json, tokens/, a data folder for each node and ZooKeeper server, logs/ and run/.
package local

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/verbs"
)

// Of the hundred ports from the base, ZooKeeper's servers take three each, and from firstNodePort on so
// do the nodes: their own protocol, RESP and HTTP.
const (
	portRange     = 100
	firstNodePort = 20
	maxZooKeepers = 5
	maxNodes      = (portRange - firstNodePort) / 3
	swatMembers   = 2

	settingsFile = "cluster.json"
	logsDir      = "logs"
	runDir       = "run"
)

// Settings describe a local cluster.
type Settings struct {
	Nodes      int           `json:"nodes"`
	ZooKeepers int           `json:"zookeepers"`
	External   string        `json:"zk,omitempty"` // an ensemble that somebody else runs
	BasePort   int           `json:"base_port"`
	Transport  string        `json:"transport"`
	Workers    int           `json:"workers"` // 0 for what suits the host
	Silence    time.Duration `json:"silence_ns"`
	Removed    []string      `json:"removed,omitempty"` // nodes, which keep their numbers and ports

	Secure     bool            `json:"secure"` // it has tokens, in its folder
	TLS        access.TLSFiles `json:"tls"`
	AtomicOnly bool            `json:"resp_atomic_only"`

	// Drills put the nodes into network namespaces.
	Host      string     `json:"host,omitempty"` // of ZooKeeper, in place of loopback
	NodeHosts []NodeHost `json:"node_hosts,omitempty"`

	// For the first keyspaces:
	Durability cluster.Durability `json:"durability"`
	Memory     uint64             `json:"memory"`
	Lease      time.Duration      `json:"lease_ns"`
	Founded    bool               `json:"founded"` // they have been created
}

// NodeHost is where one node runs.
type NodeHost struct {
	IP    string   `json:"ip"`
	Enter []string `json:"enter"` // a command that runs its arguments there, in the same process
}

// Defaults returns the settings of a plain `cluster up`.
func Defaults() Settings {
	return Settings{
		Nodes: 3, ZooKeepers: 1, BasePort: 7400, Transport: verbs.Auto.String(), Silence: replication.DefaultSilence,
		Durability: cluster.Async, Memory: cluster.DefaultMemory, Lease: cluster.DefaultLease,
	}
}

func (s *Settings) workers() int {
	if s.Workers > 0 {
		return s.Workers
	}
	return node.DefaultWorkers(s.Nodes)
}

func (s *Settings) check() error {
	provider, err := verbs.ParseProvider(s.Transport)
	switch {
	case err != nil:
		return err
	case s.Nodes < 1 || s.Nodes > maxNodes:
		return fmt.Errorf("--nodes %d: use 1 to %d", s.Nodes, maxNodes)
	case s.ZooKeepers < 1 || s.ZooKeepers > maxZooKeepers:
		return fmt.Errorf("--zookeepers %d: use 1 to %d", s.ZooKeepers, maxZooKeepers)
	case s.BasePort < 1 || s.BasePort > 65536-portRange:
		return fmt.Errorf("--base-port %d: use 1 to %d", s.BasePort, 65536-portRange)
	case s.Workers < 0 || s.Workers > wire.MaxLanes:
		return fmt.Errorf("--workers %d: use 1 to %d", s.Workers, wire.MaxLanes)
	case s.Silence < 10*time.Millisecond:
		return fmt.Errorf("--silence %v: use 10ms or more", s.Silence)
	case provider == verbs.RDMA:
		err = verbs.CheckRDMA(node.MinPinned)
	}
	if _, _, tlsErr := s.TLS.Load(); err == nil {
		err = tlsErr
	}
	if err != nil || s.Founded {
		return err
	}
	keyspace := cluster.InitialKeyspaces(s.Durability, s.Memory, s.Lease)[0].WithDefaults(s.Nodes, s.workers())
	return errors.Join(s.Durability.Check(), keyspace.Check(s.Nodes))
}

// checkChange returns an error unless a cluster that has these settings can take the next ones.
func (s *Settings) checkChange(next *Settings, running bool) error {
	var fixed, busy []string
	note := func(list *[]string, flag string, old, wanted any) {
		if old != wanted {
			*list = append(*list, fmt.Sprintf("--%s %v", flag, old))
		}
	}
	note(&fixed, "zookeepers", s.ZooKeepers, next.ZooKeepers)
	note(&fixed, "zk", s.External, next.External)
	note(&fixed, "durability", s.Durability, next.Durability)
	note(&fixed, "memory", s.Memory, next.Memory)
	note(&fixed, "lease", s.Lease, next.Lease)
	note(&busy, "base-port", s.BasePort, next.BasePort)
	note(&busy, "transport", s.Transport, next.Transport)
	note(&busy, "workers", s.Workers, next.Workers)
	note(&busy, "silence", s.Silence, next.Silence)
	note(&busy, "secure", s.Secure, next.Secure)
	note(&busy, "tls-cert", s.TLS.Cert, next.TLS.Cert)
	note(&busy, "tls-key", s.TLS.Key, next.TLS.Key)
	note(&busy, "tls-ca", s.TLS.CA, next.TLS.CA)
	note(&busy, "resp-atomic-only", s.AtomicOnly, next.AtomicOnly)
	switch {
	case next.Nodes < s.Nodes:
		return fmt.Errorf("the cluster has nodes up to node%d: leave out --nodes, and shrink it with `hydractl cluster remove NODE`", s.Nodes)
	case s.Secure && !next.Secure:
		return errors.New("the cluster has credentials and keeps them: leave out --secure=false")
	case len(fixed) > 0:
		return fmt.Errorf("the cluster was created with %s and keeps that: leave the flag out, use `hydractl keyspace set` or `create` "+
			"for other settings, or start over with `hydractl cluster destroy`", strings.Join(fixed, ", "))
	case len(busy) > 0 && running:
		return fmt.Errorf("the cluster runs with %s: to change that, run `hydractl cluster down` first", strings.Join(busy, ", "))
	}
	return nil
}

// Cluster is a local cluster, running or not.
type Cluster struct {
	Dir string
	Settings

	caller transport.Caller // the administrator
}

// ErrNoCluster means that a folder holds no local cluster.
var ErrNoCluster = errors.New("no local cluster")

// DefaultDir returns the per-user folder.
func DefaultDir() (string, error) {
	if state := os.Getenv("XDG_STATE_HOME"); state != "" {
		return filepath.Join(state, "hydradb"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("give --dir or set HYDRA_DIR: %w", err)
	}
	return filepath.Join(home, ".local", "state", "hydradb"), nil
}

// Open reads the cluster in a folder.
func Open(dir string) (*Cluster, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Dir: dir}
	data, err := os.ReadFile(c.path(settingsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w in %s: start one with `hydractl cluster up`, or name another with --dir or --addr", ErrNoCluster, dir)
	}
	if err == nil {
		err = json.Unmarshal(data, &c.Settings)
	}
	if err == nil && (c.Nodes < 1 || c.Nodes > maxNodes || c.ZooKeepers < 1 || c.ZooKeepers > maxZooKeepers) {
		err = errors.New("these are not the settings of a cluster")
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", c.path(settingsFile), err)
	}
	return c, nil
}

func (c *Cluster) path(names ...string) string { return filepath.Join(c.Dir, filepath.Join(names...)) }

func (c *Cluster) save() error {
	data, err := json.MarshalIndent(c.Settings, "", "  ")
	if err != nil {
		return err
	}
	return writeAtomically(c.path(settingsFile), append(data, '\n'))
}

func writeAtomically(path string, data []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// lock keeps other commands from starting or stopping the folder's processes until unlock is called.
func lock(dir string) (unlock func(), err error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = folder.Close()
		return nil, fmt.Errorf("another `hydractl cluster` command is at work in %s: wait for it to end: %w", dir, err)
	}
	return func() { _ = folder.Close() }, nil
}
