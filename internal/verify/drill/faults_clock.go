package drill

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	// ClockVariable names, in the environment of a scratch cluster's node, a file that may hold a duration. The node
	// adds that to its wall clock, from its start and after each ClockSignal.
	ClockVariable = "HYDRA_DRILL_CLOCK"
	// ClockSignal has a node read that file again.
	ClockSignal = syscall.SIGUSR1

	day = 24 * time.Hour
)

func clockFile(dir, node string) string { return filepath.Join(dir, node+".clock") }

// steppableHosts has each node follow its file.
func steppableHosts(dir string, nodes int) (hosts []local.NodeHost) {
	for i := range nodes {
		setting := ClockVariable + "=" + clockFile(dir, fmt.Sprint("node", i+1))
		hosts = append(hosts, local.NodeHost{Enter: []string{"env", setting}})
	}
	return hosts
}

func (t *trial) stepClock(node string, offset time.Duration) {
	t.step(fmt.Sprintf("set the clock of %s off by %v", node, offset), func() error {
		err := os.WriteFile(clockFile(t.scratch().Dir, node), []byte(offset.String()), 0o600)
		if err != nil {
			return err
		}
		return t.bed.signal(t.ctx, node, ClockSignal)
	})
}

func (t *trial) warnsOfClock(node string) bool {
	return slices.ContainsFunc(t.bed.status(t.ctx).Warnings, func(warning string) bool {
		return strings.Contains(warning, "clock") && strings.Contains(warning, node)
	})
}

// handOver leaves no pin behind.
func (t *trial) handOver(to string) {
	t.step("hand over to "+to, func() error {
		c := t.control(t.ctx)
		return cmp.Or(c.Pin(t.ctx, t.keyspace, 0, to), c.Pin(t.ctx, t.keyspace, 0, ""))
	})
}

// expiries are keys that a fault sets at each of its stages, with TTLs and with deadlines, and reads at all later ones.
// The history holds them to their times.
type expiries struct {
	*trial
	keys   []string
	hourly map[string]time.Duration // when each key of an hour began to be written
}

// set writes keys through the Go client and through each gateway, whose node's clock may be the wrong one.
func (e *expiries) set(ttl time.Duration) {
	next := func(absolute bool) *request {
		r := e.load.newRequest(history.Set, fmt.Sprint(e.load.prefix, "timed-", len(e.keys)))
		r.expireAfter(ttl, absolute)
		e.keys = append(e.keys, r.Key)
		if ttl == time.Hour {
			e.hourly[r.Key] = now()
		}
		return r
	}
	e.until("a key is set", func() bool { return e.load.perform(e.load.writer, scriptClient, next(false)) })
	for node, g := range e.load.gateways {
		e.until("the gateway of "+node+" is connected", func() bool {
			return len(e.load.send(g, e.load.newRequest(history.Get, e.load.key("plain", 0)))) == 1
		})
		if e.err == nil {
			e.load.send(g, next(false), next(true))
		}
	}
}

func (e *expiries) read() {
	for _, key := range e.keys {
		if e.err == nil {
			e.load.read(e.load.writer, key)
		}
	}
}

// across has keys expire on either side of a change, and sees that those of an hour still have their time.
func (e *expiries) across(change func()) {
	short := 2 * e.Lease
	e.set(time.Hour)
	e.set(short)
	change()
	e.set(short)
	e.read()
	e.sitOut(short + short/10 + 2*expirySlack)
	e.read()
	for key, written := range e.hourly {
		if e.err != nil {
			return
		}
		left, err := e.load.writer.TimeToLive(e.ctx, []byte(key))
		least := time.Hour - (now() - written) - time.Second
		e.expect(err == nil && left >= least && left <= time.Hour+time.Second,
			"%s was set to last an hour, and has %v left (%v)", key, left, err)
	}
}

// wrongClock has one node lead and follow with a wrong clock, before and after it restarts with that.
func (t *trial) wrongClock(node string, offset time.Duration) {
	e := &expiries{trial: t, hourly: map[string]time.Duration{}}
	first := node
	second := t.primary
	if node == t.primary {
		first = t.secondary
		second = node
	}
	e.across(func() {
		t.stepClock(node, offset)
		t.until("the status warns of its clock", func() bool { return t.warnsOfClock(node) })
	})
	e.across(func() { t.handOver(first) })
	e.across(func() { t.handOver(second) })
	e.across(func() {
		t.stop(node)
		t.heal()
		t.handOver(node)
	})
	t.until("the status warns of its clock again", func() bool { return t.warnsOfClock(node) })
	e.across(func() {
		t.stepClock(node, 0)
		t.until("the warning has gone", func() bool { return !t.warnsOfClock(node) })
	})
	t.nothingFails()
}

func primaryClockAhead(t *trial)    { t.wrongClock(t.primary, day) }
func primaryClockBehind(t *trial)   { t.wrongClock(t.primary, -day) }
func secondaryClockAhead(t *trial)  { t.wrongClock(t.secondary, day) }
func secondaryClockBehind(t *trial) { t.wrongClock(t.secondary, -day) }

// massExpiry writes for half of the hold at most, so that all keys are there when their time comes.
func massExpiry(t *trial) {
	const most, batchSize = 1_000_000, 2000
	deadline := time.Now().Add(t.Hold)
	written := 0
	t.step("write keys that expire at one instant", func() error {
		for written < most && time.Until(deadline) > t.Hold/2 {
			entries := make([]client.Entry, batchSize)
			for i := range entries {
				entries[i].Key = fmt.Append(nil, t.load.prefix, "mass-", written+i)
			}
			err := t.load.writer.SetBatch(t.ctx, entries, client.TTL(max(time.Until(deadline), time.Millisecond)))
			if err != nil {
				return err
			}
			written += batchSize
		}
		return nil
	})
	t.sitOut(time.Until(deadline))
	t.note("they expire")
	t.until("they are gone", func() bool {
		usage, err := t.load.writer.Usage(t.ctx)
		return err == nil && usage.Expiring < batchSize
	})
	t.find("%d keys were gone %v after their time", written, time.Since(deadline).Round(time.Millisecond))
	t.undisturbed()
	t.nothingFails()
}
