package sim

import (
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/swat"
)

const swatMembers = 2

// world is all that exists in one run. It has one keyspace, which starts with one shard.
type world struct {
	scheduler
	dice
	scenario
	wallClocks
	// calm is set once no more faults are to come, and no delay is to be unusual.
	calm bool

	// These are the cluster and its clients.
	zooKeeper  zooKeeper
	machines   []*machine
	members    []*swatMember
	clients    []*simClient
	workload   workload
	links      []*linkEnd
	partitions partitions
	memory     memoryPool

	// history has the operations that were answered, and the rewinds that have ended.
	history []history.Op
	// failures are the other operations, whether or not their outcomes are known.
	failures []*operation
	// served is the progress of each shard's primaries, while they held the serving lease.
	served       map[cluster.ShardID]progress
	losses       losses
	disturbances disturbances
	// firstBreach is of the rules that are checked as the run goes.
	firstBreach error

	stats Stats
	trace io.Writer // gets the story of the run, unless it is nil
}

func newWorld(seed uint64, trace io.Writer) *world {
	w := &world{
		dice:       newDice(seed),
		scenario:   scenario{electionPatience: swat.DefaultPatience, fragmentSize: math.MaxInt},
		wallClocks: wallClocks{era: 1},
		partitions: partitions{},
		served:     map[cluster.ShardID]progress{},
		trace:      trace,
	}
	w.losses = newLosses(&w.scheduler)
	w.disturbances = disturbances{scheduler: &w.scheduler, clusterIsWhole: w.isWhole}
	return w
}

// startCluster starts ZooKeeper with one keyspace, the nodes, and SWAT.
func (w *world) startCluster(nodes int, keyspace cluster.Keyspace) {
	keyspace.Name = "simulated"
	keyspace.Shards = 1
	w.zooKeeper.start(w.newHost("zookeeper"), keyspace.WithDefaults(nodes, 1))
	w.keyspace = *w.zooKeeper.currentKeyspace()
	w.losses.promised = w.keyspace.Durability
	w.workload = workload{dice: w.dice, scheduler: &w.scheduler, usages: w.usages}

	for range nodes {
		w.addMachine()
	}
	for i := range swatMembers {
		at := w.newHost(fmt.Sprint("swat", i+1))
		w.members = append(w.members, startMember(at))
	}
}

func (w *world) machineNamed(name string) *machine {
	i := slices.IndexFunc(w.machines, func(m *machine) bool { return m.name == name })
	return w.machines[i]
}

// isWhole reports whether every shard has all its copies in sync, and nothing is wrong with any machine.
func (w *world) isWhole() bool {
	return w.zooKeeper.isReady() && !slices.ContainsFunc(w.machines, (*machine).isImpaired)
}

func (w *world) clientsAreIdle() bool {
	return !slices.ContainsFunc(w.clients, func(c *simClient) bool { return c.current != nil })
}

// erratic reports whether messages are now and then lost or very late.
func (w *world) erratic() bool { return !w.calm && !w.faultless }

// delay draws a time that is about the typical one, and now and then as long as a lease or more.
func (w *world) delay(typical time.Duration) time.Duration {
	const unusual = 0.004
	if w.erratic() && w.chance(unusual) {
		return w.upTo(3 * w.keyspace.Lease)
	}
	return typical/2 + w.upTo(typical)
}

// breach keeps the first error that it is given, to fail the run with. It ignores nil.
func (w *world) breach(err error) {
	if w.firstBreach == nil {
		w.firstBreach = err
	}
}

// logf adds a line to the story.
func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%8.3f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}
