package drill

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	// ClockVariable names, in the environment of a scratch cluster's node, a file that may hold a duration. The node
	// adds that duration to its wall clock, from its start and after each ClockSignal.
	ClockVariable = "HYDRA_DRILL_CLOCK"
	// ClockSignal has a node read that file again.
	ClockSignal = syscall.SIGUSR1

	day = 24 * time.Hour
)

func primaryClockAhead(t *trial)    { wrongClock(t, t.primary, day) }
func primaryClockBehind(t *trial)   { wrongClock(t, t.primary, -day) }
func secondaryClockAhead(t *trial)  { wrongClock(t, t.secondary, day) }
func secondaryClockBehind(t *trial) { wrongClock(t, t.secondary, -day) }

// wrongClock has one node both lead and follow with a wrong clock, and then restart with that clock and lead again.
func wrongClock(t *trial, node string, offset time.Duration) {
	// The shard is handed over and back, and the node is at one end of that.
	other := node
	if node == t.primary {
		other = t.secondary
	}
	keys := &timedKeys{script: t.script, load: t.load, lease: t.config.Lease, hourLong: map[string]time.Duration{}}

	keys.checkAcross(func() {
		stepClock(t, node, offset)
		t.waitUntil("the status warns of its clock", func() bool { return warnsOfClock(t, node) })
	})
	keys.checkAcross(func() { t.operator.handOver(other) })
	keys.checkAcross(func() { t.operator.handOver(t.primary) })
	keys.checkAcross(func() {
		t.processes.stop(node)
		t.heal()
		t.operator.handOver(node)
	})
	t.waitUntil("the status warns of its clock again", func() bool { return warnsOfClock(t, node) })
	keys.checkAcross(func() {
		stepClock(t, node, 0)
		t.waitUntil("the warning has gone", func() bool { return !warnsOfClock(t, node) })
	})
	t.traffic.expectNoFailure()
}

func clockFile(dir, node string) string { return filepath.Join(dir, node+".clock") }

// steppableHosts has each node of a scratch cluster follow its clock file.
func steppableHosts(dir string, nodes int) (hosts []local.NodeHost) {
	for i := range nodes {
		setting := ClockVariable + "=" + clockFile(dir, fmt.Sprint("node", i+1))
		hosts = append(hosts, local.NodeHost{Enter: []string{"env", setting}})
	}
	return hosts
}

func stepClock(t *trial, node string, offset time.Duration) {
	t.step(fmt.Sprintf("set the clock of %s off by %v", node, offset), func() error {
		path := clockFile(t.cluster.scratch().Dir, node)
		if err := os.WriteFile(path, []byte(offset.String()), 0o600); err != nil {
			return err
		}
		return t.cluster.signal(t.ctx, node, ClockSignal)
	})
}

func warnsOfClock(t *trial, node string) bool {
	return slices.ContainsFunc(t.observer.status().Warnings, func(warning string) bool {
		return strings.Contains(warning, "clock") && strings.Contains(warning, node)
	})
}

// timedKeys are keys that a fault sets at each of its stages, with TTLs and with deadlines, and reads at all later
// stages. They are part of the history, so the judge holds them to their times.
type timedKeys struct {
	script *script
	load   *load
	lease  time.Duration

	keys []string
	// hourLong tells, for each key that is to last an hour, when its write began.
	hourLong map[string]time.Duration
}

// checkAcross has keys expire on either side of a change, and checks that the long-lived keys still have their time.
func (k *timedKeys) checkAcross(change func()) {
	short := 2 * k.lease
	k.setEveryWay(time.Hour)
	k.setEveryWay(short)
	change()
	k.setEveryWay(short)
	k.readAll()
	k.script.wait(short + short/10 + 2*expirySlack) // By then no tolerance lets a short-lived key be seen.
	k.readAll()
	k.checkTimeLeft()
}

// setEveryWay writes keys through the Go client and through each gateway, whose node may have the wrong clock.
func (k *timedKeys) setEveryWay(ttl time.Duration) {
	const (
		asTTL      = false
		asDeadline = true
	)
	k.script.waitUntil("a key is set", func() bool {
		return k.load.perform(k.load.writer, scriptClient, k.newKey(ttl, asTTL))
	})
	for node, gateway := range k.load.gateways {
		k.script.waitUntil("the gateway of "+node+" is connected", func() bool {
			answered := k.load.send(gateway, k.load.newRequest(history.Get, k.load.plainKey(0)))
			return len(answered) == 1
		})
		if !k.script.failed() {
			k.load.send(gateway, k.newKey(ttl, asTTL), k.newKey(ttl, asDeadline))
		}
	}
}

// newKey adds a key, and returns the request that sets it.
func (k *timedKeys) newKey(ttl time.Duration, absolute bool) *request {
	key := k.load.keyNamed(fmt.Sprint("timed-", len(k.keys)))
	k.keys = append(k.keys, key)
	if ttl == time.Hour {
		k.hourLong[key] = now()
	}
	r := k.load.newRequest(history.Set, key)
	r.expireAfter(ttl, absolute)
	return r
}

func (k *timedKeys) readAll() {
	if k.script.failed() {
		return
	}
	for _, key := range k.keys {
		k.load.get(k.load.writer, key)
	}
}

func (k *timedKeys) checkTimeLeft() {
	const tolerance = time.Second
	for key, written := range k.hourLong {
		if k.script.failed() {
			return
		}
		left, err := k.load.writer.TimeToLive(k.script.ctx, []byte(key))
		age := now() - written
		plausible := left >= time.Hour-age-tolerance && left <= time.Hour+tolerance
		k.script.expect(err == nil && plausible, "%s was set to last an hour, and has %v left (%v)", key, left, err)
	}
}
