// Package doctor checks whether a host can run HydraDB, and says what to do where it cannot.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/persist"
	"github.com/hydradb/hydradb/swat"
	"github.com/hydradb/hydradb/verbs"
)

// Verdict says how bad a finding is.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning" // it runs, with less
	Failure Verdict = "failure"
)

// Finding is the result of one check.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"` // with the remedy
}

func judge(check string, err error, ifBad Verdict, ifGood string) Finding {
	if err != nil {
		return Finding{Check: check, Verdict: ifBad, Detail: strings.ReplaceAll(err.Error(), "\n", "; ")}
	}
	return Finding{Check: check, Verdict: OK, Detail: ifGood}
}

// RDMA checks the device and the limit on pinned memory. Unless RDMA is required, their lack is a warning.
func RDMA(required bool) []Finding {
	ifBad := Warning
	noDevice := verbs.CheckRDMA(0)
	if required {
		ifBad = Failure
	} else if noDevice != nil {
		noDevice = fmt.Errorf("%w. Shared memory and TCP work without it", noDevice)
	}
	var limited error
	if limit, is := mem.LockLimit(); is {
		limited = fmt.Errorf("the limit is %s, and RDMA pins all that clients read: %s", humanize.IBytes(limit), mem.LockRemedy)
	}
	return []Finding{judge("rdma", noDevice, ifBad, "a device has an address of this host"), judge("memlock", limited, ifBad, "unlimited")}
}

// ZooKeeper checks that the ensemble answers, and lets us in.
func ZooKeeper(ctx context.Context, z swat.ZooKeeper) Finding {
	ctx, cancel := context.WithTimeout(ctx, 3*health.ProbeTimeout)
	defer cancel()
	view, err := swat.Look(ctx, z)
	switch {
	case errors.Is(err, swat.ErrWrongCluster):
		return Finding{Check: "zookeeper", Verdict: OK, Detail: "it answers, and holds no cluster yet"}
	case err != nil:
		return judge("zookeeper", err, Failure, "")
	case len(view.Swat) == 0:
		return Finding{Check: "zookeeper", Verdict: Warning, Detail: "it answers, but no SWAT member runs, so there can be no failover: start two with `hydractl swat`"}
	}
	return Finding{Check: "zookeeper", Verdict: OK, Detail: fmt.Sprintf("it answers, and knows of %d nodes and %d SWAT members", len(view.Nodes), len(view.Swat))}
}

// LocalZooKeeper checks that a local cluster can start one.
func LocalZooKeeper() Finding {
	return judge("zookeeper", local.CheckZooKeeper(), Failure, "it is installed, and so is Java")
}

// slowSync is where a shard's writers begin to wait for the disk.
const slowSync = 200 * time.Millisecond

// Disk checks a data folder, or where it would be made.
func Disk(dir string) Finding {
	dir, _ = filepath.Abs(dir)
	for _, err := os.Stat(dir); errors.Is(err, os.ErrNotExist); _, err = os.Stat(dir) {
		dir = filepath.Dir(dir)
	}
	took, err := timeSync(dir)
	if err != nil {
		return Finding{Check: "disk", Verdict: Failure, Detail: fmt.Sprintf("%v: run as the user who owns the folder, or choose another with --data or --dir", err)}
	}
	var stat unix.Statfs_t
	switch err := errors.Join(persist.CheckSpace(dir, 0), unix.Statfs(dir, &stat)); {
	case err != nil:
		return judge("disk", err, Failure, "")
	case stat.Type == unix.TMPFS_MAGIC || stat.Type == unix.RAMFS_MAGIC:
		return Finding{Check: "disk", Verdict: Warning, Detail: dir + " is in memory, so nothing survives a reboot: choose a folder on a disk"}
	case took > slowSync:
		return Finding{Check: "disk", Verdict: Warning, Detail: fmt.Sprintf("a sync in %s took %v, which holds writers up: use a faster or less busy disk", dir, took)}
	default:
		return Finding{Check: "disk", Verdict: OK, Detail: fmt.Sprintf("%s has %s free, and a sync took %v", dir, humanize.IBytes(stat.Bavail*uint64(stat.Bsize)), took)}
	}
}

func timeSync(dir string) (time.Duration, error) {
	file, err := os.CreateTemp(dir, ".hydra-doctor-")
	if err != nil {
		return 0, err
	}
	began := time.Now()
	_, err = file.Write(make([]byte, 4096))
	err = errors.Join(err, file.Sync())
	return time.Since(began).Round(10 * time.Microsecond), errors.Join(err, file.Close(), os.Remove(file.Name()))
}

// Listener is an address that a node is to listen on, with the flag that names it.
type Listener struct{ Flag, Addr string }

// Ports checks a node's addresses, the main one first. They may be taken by the node itself.
func Ports(ctx context.Context, listeners []Listener) Finding {
	var problems error
	for i, l := range listeners {
		if l.Addr == "" {
			continue
		}
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", l.Addr)
		switch {
		case err == nil:
			_ = listener.Close()
		case !errors.Is(err, syscall.EADDRINUSE):
			problems = errors.Join(problems, fmt.Errorf("%w: give %s an address of this host, with a port above 1023", err, l.Flag))
		case i == 0 && isNode(ctx, l.Addr):
			return Finding{Check: "ports", Verdict: OK, Detail: "a node runs at " + l.Addr}
		default:
			problems = errors.Join(problems, fmt.Errorf("%s is in use: stop what listens there (see `ss -ltnp`), or change %s", l.Addr, l.Flag))
		}
	}
	return judge("ports", problems, Failure, "they are free")
}

// isNode takes a refusal too: only a node would say so.
func isNode(ctx context.Context, addr string) bool {
	ctx, cancel := context.WithTimeout(ctx, health.ProbeTimeout)
	defer cancel()
	_, err := verbs.Ask(ctx, verbs.Address{HostPort: addr}, nil)
	return err == nil || strings.Contains(err.Error(), "takes TLS only")
}

// LocalPorts checks those of a local cluster.
func LocalPorts(ctx context.Context, c *local.Cluster) Finding {
	return judge("ports", c.CheckPorts(ctx), Failure, fmt.Sprintf("those from %d on are free, or the cluster's own", c.BasePort))
}
