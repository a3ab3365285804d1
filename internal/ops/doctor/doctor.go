// Package doctor checks whether a host can run HydraDB, and says what to do where it cannot.
//
// Each exported function is one independent check, and returns a [Finding] rather than an error, so that one report can
// show all that is wrong. `hydractl doctor` chooses the checks that apply to a node or to a local cluster. None of them
// leaves anything changed.
//
// host.go checks RDMA, limits and memory, disk.go the data folder, network.go ZooKeeper and the ports, and peer.go
// the way to a node.
package doctor

import (
	"fmt"
	"strings"
)

// Verdict says how bad a finding is.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning" // HydraDB runs, but lacks something
	Failure Verdict = "failure"
)

// Finding is the result of one check.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"` // includes the remedy
}

// check is the name of a check in the report.
type check string

const (
	rdmaCheck      check = "rdma"
	memlockCheck   check = "memlock"
	zooKeeperCheck check = "zookeeper"
	diskCheck      check = "disk"
	portsCheck     check = "ports"
	limitsCheck    check = "limits"
	memoryCheck    check = "memory"
	peerCheck      check = "peer"
)

func (c check) found(verdict Verdict, format string, args ...any) Finding {
	return Finding{Check: string(c), Verdict: verdict, Detail: fmt.Sprintf(format, args...)}
}

// foundError puts an error, which may have several lines, on one.
func (c check) foundError(verdict Verdict, err error) Finding {
	return c.found(verdict, "%s", strings.ReplaceAll(err.Error(), "\n", "; "))
}

// judge returns the verdict ifBad for an error, and else OK with the detail ifGood.
func (c check) judge(err error, ifBad Verdict, ifGood string) Finding {
	if err != nil {
		return c.foundError(ifBad, err)
	}
	return c.found(OK, "%s", ifGood)
}
