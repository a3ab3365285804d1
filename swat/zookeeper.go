package swat

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"
)

// The znodes under the root:
//
//	catalog         the cluster's id and its keyspaces
//	shards/K-I      a shard's configuration; its version is the znode's
//	nodes/NAME      ephemeral: a running node
//	reports/NAME    ephemeral: what that node tells SWAT
//	swat/m-NUMBER   ephemeral and sequential: a member; the lowest number leads
//	tenure          written to renew the tenure of one-copy cache shards
//	watermarks/DISK the published count of a data folder's watermark
//
// All that have content are JSON.
const (
	defaultRoot   = "/hydra"
	catalogNode   = "catalog"
	tenureNode    = "tenure"
	shardsDir     = "shards"
	nodesDir      = "nodes"
	reportsDir    = "reports"
	swatDir       = "swat"
	watermarksDir = "watermarks"
)

// rootChildren has the catalog last, since a cluster exists as soon as its catalog does.
var rootChildren = []string{shardsDir, nodesDir, reportsDir, swatDir, watermarksDir, tenureNode, catalogNode}

const (
	// anyVersion makes a write of a znode unconditional.
	anyVersion = -1
	// retryPause is the time before a call that has failed is made again.
	retryPause = 100 * time.Millisecond
	// pollPause is the time between two looks at something that other processes have to change.
	pollPause = 500 * time.Millisecond
)

// ZooKeeper says how to reach an ensemble.
type ZooKeeper struct {
	// Hosts is HOST:PORT,... and may end with /PATH, the znode under which the cluster lives.
	Hosts          string
	SessionTimeout time.Duration
	// Token is the token that nodes show each other. Unless it is empty, the cluster's znodes are closed to all who
	// lack it.
	Token string
	Log   *zap.Logger
}

func (z ZooKeeper) parse() (servers []string, root string, err error) {
	hosts, under, _ := strings.Cut(z.Hosts, "/")
	root = path.Clean("/" + under)
	if root == "/" {
		root = defaultRoot
	}
	for _, server := range strings.Split(hosts, ",") {
		server = zk.FormatServers([]string{strings.TrimSpace(server)})[0] // this adds the default port
		host, _, err := net.SplitHostPort(server)
		if err != nil || host == "" {
			return nil, "", fmt.Errorf("%q is no list of ZooKeeper servers: write HOST:PORT,HOST:PORT", z.Hosts)
		}
		servers = append(servers, server)
	}
	return servers, root, nil
}

// zkLog takes the library's log, which is the only place where it tells the time-out that ZooKeeper has granted.
type zkLog struct {
	ZooKeeper
	warned atomic.Bool
}

func (l *zkLog) Printf(format string, args ...any) {
	l.Log.Named("zookeeper").Sugar().Debugf(format, args...)
	if format != "authenticated: id=%d, timeout=%d" {
		return
	}
	milliseconds, _ := args[1].(int32)
	granted := time.Duration(milliseconds) * time.Millisecond
	if granted == l.SessionTimeout.Truncate(time.Millisecond) {
		return
	}
	warnedBefore := l.warned.Swap(true)
	if !warnedBefore {
		l.Log.Warn("ZooKeeper grants another --session-timeout: see its minSessionTimeout and maxSessionTimeout",
			zap.Duration("asked", l.SessionTimeout), zap.Duration("granted", granted))
	}
}

// troubleLog logs the errors of a loop that keeps trying, without repeating itself.
type troubleLog struct {
	log   *zap.Logger
	hosts string
	last  string // the text of the latest error; "" while all is well
}

// note takes the result of one attempt.
func (t *troubleLog) note(err error) {
	switch {
	case err == nil && t.last != "":
		t.last = ""
		t.log.Info("ZooKeeper works again")
	case err != nil && err.Error() != t.last:
		t.last = err.Error()
		t.log.Warn("trouble with ZooKeeper; trying again", zap.String("hosts", t.hosts), zap.Error(err))
	}
}

// fetchWithin gives up on a call when ctx ends, as the library's calls have no deadline. The call may yet take effect.
func fetchWithin[T any](ctx context.Context, call func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := call()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}

// within is fetchWithin for a call without a result.
func within(ctx context.Context, call func() error) error {
	_, err := fetchWithin(ctx, withoutResult(call))
	return err
}

func withoutResult(call func() error) func() (struct{}, error) {
	return func() (struct{}, error) { return struct{}{}, call() }
}

// retryWhileUnreachable repeats a call until ZooKeeper at hosts answers it, or ctx ends.
func retryWhileUnreachable[T any](ctx context.Context, hosts string, call func() (T, error)) (T, error) {
	for {
		value, err := fetchWithin(ctx, call)
		if ctx.Err() != nil {
			return value, fmt.Errorf("no answer from ZooKeeper at %s: "+
				"check that it runs and that the address is right: %w", hosts, ctx.Err())
		}
		if !unreachable(err) {
			return value, err
		}
		sleep(ctx, retryPause)
	}
}

// retryOnConflict repeats a read and a version-checked write for as long as another writer comes between the two.
func retryOnConflict(readAndWrite func() error) error {
	for {
		err := readAndWrite()
		if !errors.Is(err, zk.ErrBadVersion) {
			return err
		}
	}
}

func unreachable(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, zk.ErrNoServer) || errors.Is(err, zk.ErrConnectionClosed) ||
		errors.Is(err, zk.ErrSessionExpired) || errors.Is(err, zk.ErrSessionMoved)
}

// ignoreGone drops the error that a znode does not exist.
func ignoreGone(err error) error {
	if errors.Is(err, zk.ErrNoNode) {
		return nil
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
