package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/swat"
)

// scenario is what a seed chooses before its run begins.
type scenario struct {
	keyspace         cluster.Keyspace // as it is created
	usages           map[string]usage // by key
	latency          time.Duration    // typical, of the network
	electionPatience time.Duration
	ringSize         int // in fragments
	fragmentSize     int
	// lingering makes a dead process's rings take writes until the reset arrives, as shared memory does.
	lingering bool
	// faultless runs have no faults and no unusual delays, though an operator may be at work.
	faultless      bool
	reshaping      bool // an operator changes the cluster and the keyspace
	changingTerms  bool // an operator changes the durability and the lease
	steppingClocks bool // now and then one node's wall clock is a day off
	// firstError is how far all wall clocks are off at first, until they are corrected together.
	firstError time.Duration
	// diskTrial ends the run with a disk fault that lasts.
	diskTrial bool
}

func (w *world) chooseScenario(seed uint64) {
	w.scenario = scenario{
		keyspace: cluster.Keyspace{
			Mode:       pick(w, cluster.Store, cluster.Store, cluster.Store, cluster.Cache),
			Copies:     pick(w, 1, 2, 3, 3, 3, 3, 4),
			MinCopies:  pick(w, 0, 0, 1),
			Durability: pick(w, cluster.None, cluster.Async, cluster.Sync),
			StrictAcks: seed%8 == 3,
		},
		usages: map[string]usage{
			"a": counterUsage,
			"b": pick(w, counterUsage, expiringUsage, expiringUsage, expiringUsage),
			"c": pick(w, counterUsage, hashUsage, hashUsage, largeUsage),
		},
		latency: pick(w, 50*time.Microsecond, time.Millisecond, 10*time.Millisecond),
		// Safety must not rest on the patience.
		electionPatience: pick(w, swat.DefaultPatience, swat.DefaultPatience, 20*time.Millisecond),
		ringSize:         pick(w, 2, 8, 1000),
		fragmentSize:     pick(w, 8<<10, 32<<10),
		lingering:        w.chance(0.5),
		faultless:        seed%16 >= 14,
		reshaping:        seed%2 == 0,
		changingTerms:    w.chance(0.3),
		steppingClocks:   w.chance(0.4),
		firstError:       pick(w, day, day, -day, 0, 0, 0, 0, 0, 0, 0, 0, 0),
		diskTrial:        seed%5 == 0,
	}
	if w.faultless {
		w.electionPatience = swat.DefaultPatience
	}
}

// traits are words for the scenario.
func (s *scenario) traits() []string {
	traits := []string{
		string(s.keyspace.Mode),
		string(s.keyspace.Durability),
		fmt.Sprint("copies=", s.keyspace.Copies),
		fmt.Sprint("latency=", s.latency),
	}
	addIf := func(applies bool, trait string) {
		if applies {
			traits = append(traits, trait)
		}
	}
	addIf(s.usages["b"] == expiringUsage, "expiry")
	addIf(s.usages["c"] == hashUsage, "hash")
	addIf(s.usages["c"] == largeUsage, "large")
	addIf(s.steppingClocks && !s.faultless, "steps")
	addIf(s.firstError > 0, "all-ahead")
	addIf(s.firstError < 0, "all-behind")
	addIf(s.faultless, "faultless")
	addIf(s.reshaping, "operator")
	addIf(s.changingTerms, "terms")
	addIf(s.diskTrial, "disk-trial")
	return traits
}

// HasTraits reports whether a seed's scenario has all of the words, which are those in the first line of its story.
func HasTraits(seed uint64, words string) bool {
	w := newWorld(seed, nil)
	w.chooseScenario(seed)
	traits := w.traits()
	return !slices.ContainsFunc(strings.Fields(words), func(word string) bool { return !slices.Contains(traits, word) })
}
