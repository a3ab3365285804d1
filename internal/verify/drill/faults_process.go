package drill

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/server/health"
)

// processFaults kill or freeze each of the three roles, and each two of them together.
var processFaults = func() (faults []Fault) {
	for _, roles := range []string{"primary", "secondary", "swat", "primary-secondary", "primary-swat", "secondary-swat"} {
		about := strings.NewReplacer("primary", "the primary", "secondary", "a secondary", "swat", "the SWAT leader", "-", " and ").Replace(roles)
		faults = append(faults, Fault{
			Name: "kill-" + roles, inject: func(t *trial) { t.strike(roles, t.kill) },
			About: "kill -9 " + about,
		}, Fault{
			Name: "freeze-" + roles, inject: func(t *trial) { t.strike(roles, t.freeze) },
			About: "SIGSTOP " + about + ", and thaw later",
		})
	}
	return faults
}()

func (t *trial) strike(roles string, hit func(names ...string)) {
	var names []string
	for _, role := range slices.Backward(strings.Split(roles, "-")) { // SWAT first, so that it misses the other
		names = append(names, map[string]string{"primary": t.primary, "secondary": t.secondary, "swat": t.swatLeader}[role])
	}
	if roles == "primary" {
		defer t.holdPointer()()
	}
	hit(names...)
	switch roles {
	case "swat":
		t.until("another member leads", func() bool {
			return slices.ContainsFunc(t.bed.status(t.ctx).Swat, func(m health.SwatStatus) bool { return m.Leader && m.Name != t.swatLeader })
		})
	case "primary-secondary": // too few are left for writes
		t.readsGoOn()
		t.until("the last copy leads", func() bool { return t.shard().Primary == t.third })
		t.readsGoOn()
	default:
		// A write into a frozen secondary's ring still lands, so the first ones prove little.
		t.writesGoOn()
		t.until("the copy has left the in-sync set", func() bool {
			s := t.shard()
			return s.Primary != "" && len(s.InSync) == 2
		})
		t.writesGoOn()
		t.readsGoOn()
	}
}

// holdPointer pauses a reader that has a pointer into the primary. The function that it returns overwrites
// the key and lets the reader go on, with no news of what has happened but its clock.
func (t *trial) holdPointer() (release func()) {
	key := t.load.prefix + "held"
	t.load.setLarge(t.load.writer, key, 0)
	w := t.startWitness(nil, key, pace)
	t.pause(w)
	return func() {
		t.until("its key is overwritten", func() bool { return t.load.setLarge(t.load.writer, key, 0) })
		t.resume(w)
	}
}

func staleReturn(t *trial) {
	t.kill(t.primary)
	t.writesGoOn()
	t.sitOut(t.Lease)
	// The copy that is left is frozen, so that the old primary is the only one to be had.
	second := t.secondary
	last := t.third
	if t.shard().Primary == last {
		second, last = last, second
	}
	t.freeze(last)
	t.kill(second)
	t.start(t.primary)
	t.sitOut(6 * t.Silence) // longer than a session lasts, or an election waits
	t.expect(t.shard().Primary != t.primary, "%s was promoted with old data", t.primary)
}

func restartAll(t *trial) { t.stop(t.primary, t.secondary, t.third) }
func killAll(t *trial)    { t.kill(t.primary, t.secondary, t.third) }

func killAllAsync(t *trial) {
	t.until("there are writes that must survive", func() bool {
		return time.Duration(t.load.lastWrite.Load()) > t.load.began+asyncLoss*3/2
	})
	if t.err != nil {
		return
	}
	t.rewind = &rewind{}
	t.rewind.killing.From = now()
	killAll(t)
	t.rewind.killing.To = now()
	t.heal()
	t.rewind.back = now()
}

// lapsedTenure is an outage in which every node answers, and no configuration changes.
func lapsedTenure(t *trial) {
	t.kill(t.before.ZooKeeper[0].Name)
	t.sitOut(t.settings.Tenure())
	t.until("the status says that the shard does not serve", func() bool { return !t.shard().Serving })
	t.sitOut(8 * t.statusMargin())
}

func zooKeeperQuorum(t *trial) {
	servers := slices.Clone(t.before.ZooKeeper)
	slices.SortStableFunc(servers, func(a, b health.ZooKeeperStatus) int {
		return strings.Compare(fmt.Sprint(b.Leader), fmt.Sprint(a.Leader))
	})
	t.kill(servers[0].Name)
	t.until("ZooKeeper has a new leader", func() bool {
		return slices.ContainsFunc(t.bed.status(t.ctx).ZooKeeper, func(z health.ZooKeeperStatus) bool { return z.Leader })
	})
	t.writesGoOn()
	t.kill(servers[1].Name)
	t.sitOut(t.Hold)
	t.writesGoOn()
	t.readsGoOn()
	t.undisturbed()
}

func zooKeeperWipe(t *trial) {
	const remedy = "hydractl cluster rebuild"
	c := t.scratch()
	server := t.before.ZooKeeper[0].Name
	t.kill(server)
	t.step("delete its data", func() error { return os.RemoveAll(filepath.Join(c.Dir, server, "version-2")) })
	t.start(server)
	t.until("every node says what is wrong", func() bool { return strings.Count(fmt.Sprint(c.Status(t.ctx).Problems), remedy) == 3 })
	t.writesGoOn()
	t.stop(t.secondary)
	t.expectRefusal(t.secondary, remedy)
	t.excuses.refuseWrites(len(t.load.gateways)) // it restarts all nodes
	t.step(remedy, func() error { return c.Rebuild(t.ctx, false) })
}

// expectRefusal starts a node, which must exit and say something.
func (t *trial) expectRefusal(node, saying string) {
	t.start(node)
	var said string
	t.until(node+" refuses to start", func() (ended bool) {
		ended, said = t.scratch().Ended(node)
		return ended
	})
	t.expect(strings.Contains(said, saying), "%s has exited without naming %q: %s", node, saying, said)
	t.note("%s refuses to start, and names %s", node, saying)
}
