package drill

import (
	"slices"

	"github.com/hydradb/hydradb/internal/server/health"
)

// killsAndFreezes take out each of the three roles, and each two of them together.
var killsAndFreezes = slices.Concat(
	killAndFreeze("primary", "the primary", losePrimary),
	killAndFreeze("secondary", "a secondary", loseSecondary),
	killAndFreeze("swat", "the SWAT leader", loseSwatLeader),
	killAndFreeze("primary-secondary", "the primary and a secondary", losePrimaryAndSecondary),
	killAndFreeze("primary-swat", "the primary and the SWAT leader", losePrimaryAndSwatLeader),
	killAndFreeze("secondary-swat", "a secondary and the SWAT leader", loseSecondaryAndSwatLeader),
)

// takeOut kills or freezes some processes, in the order given.
type takeOut func(names ...string)

// killAndFreeze makes two faults of one function: a fault that kills its victims, and a fault that freezes them.
func killAndFreeze(name, victims string, inject func(*trial, takeOut)) []Fault {
	return []Fault{
		{
			Name:   "kill-" + name,
			About:  "kill -9 " + victims,
			inject: func(t *trial) { inject(t, t.processes.kill) },
		},
		{
			Name:   "freeze-" + name,
			About:  "SIGSTOP " + victims + ", and thaw later",
			inject: func(t *trial) { inject(t, t.processes.freeze) },
		},
	}
}

// losePrimary keeps a reader with a pointer into the primary paused throughout the failover, and overwrites its key.
// When the reader goes on, nothing but its clock can tell it that the old primary's memory is stale.
func losePrimary(t *trial, takeOut takeOut) {
	key := t.load.keyNamed("held")
	t.load.set(t.load.writer, key, 0)
	reader := startWitness(t, nil, key, pace)
	reader.pause()

	takeOut(t.primary)
	awaitServiceByTwoCopies(t)

	t.waitUntil("its key is overwritten", func() bool { return t.load.set(t.load.writer, key, 0) })
	reader.resume()
}

func loseSecondary(t *trial, takeOut takeOut) {
	takeOut(t.secondary)
	awaitServiceByTwoCopies(t)
}

func loseSwatLeader(t *trial, takeOut takeOut) {
	takeOut(t.swatLeader)
	isNewLeader := func(member health.SwatStatus) bool { return member.Leader && member.Name != t.swatLeader }
	t.waitUntil("another member leads", func() bool {
		return slices.ContainsFunc(t.observer.status().Swat, isNewLeader)
	})
}

// losePrimaryAndSecondary leaves too few copies for writes, but reads must go on.
func losePrimaryAndSecondary(t *trial, takeOut takeOut) {
	takeOut(t.secondary, t.primary)
	t.traffic.awaitRead()
	t.waitUntil("the last copy leads", func() bool { return t.observer.shard().Primary == t.third })
	t.traffic.awaitRead()
}

// losePrimaryAndSwatLeader takes the SWAT leader out first, so that the failover is left to its successor.
func losePrimaryAndSwatLeader(t *trial, takeOut takeOut) {
	takeOut(t.swatLeader, t.primary)
	awaitServiceByTwoCopies(t)
}

func loseSecondaryAndSwatLeader(t *trial, takeOut takeOut) {
	takeOut(t.swatLeader, t.secondary)
	awaitServiceByTwoCopies(t)
}

// awaitServiceByTwoCopies waits until the shard has dropped a copy, and serves without it.
func awaitServiceByTwoCopies(t *trial) {
	// A write into a frozen secondary's ring still lands, so the first writes prove little.
	t.traffic.awaitWrite()
	t.waitUntil("the copy has left the in-sync set", func() bool {
		shard := t.observer.shard()
		return shard.Primary != "" && len(shard.InSync) == 2
	})
	t.traffic.awaitWrite()
	t.traffic.awaitRead()
}

// staleReturn tempts SWAT to promote a copy that has missed writes.
func staleReturn(t *trial) {
	t.processes.kill(t.primary)
	t.traffic.awaitWrite()
	t.wait(t.config.Lease)

	newPrimary := t.secondary
	remaining := t.third
	if t.observer.shard().Primary == remaining {
		newPrimary, remaining = remaining, newPrimary
	}
	// With the remaining copy frozen, the old primary is the only one to be had.
	t.processes.freeze(remaining)
	t.processes.kill(newPrimary)
	t.processes.start(t.primary)
	t.wait(6 * t.config.Silence) // This is longer than a session lasts, or an election waits.
	t.expect(t.observer.shard().Primary != t.primary, "%s was promoted with old data", t.primary)
}

func restartAll(t *trial) { t.processes.stop(t.nodes()...) }

func killAll(t *trial) { t.processes.kill(t.nodes()...) }

func killAllAsync(t *trial) {
	t.waitUntil("there are writes that must survive", func() bool {
		return t.load.recorder.wroteSince(t.load.began + asyncLoss*3/2)
	})
	if t.failed() {
		return
	}
	t.rewind = &rewind{}
	t.rewind.killing.From = now()
	killAll(t)
	t.rewind.killing.To = now()
	t.heal()
	t.rewind.recovered = now()
}
