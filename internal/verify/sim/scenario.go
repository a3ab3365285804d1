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
	// keyspace is as it is created. An operator may change it in ZooKeeper.
	keyspace cluster.Keyspace
	usages   map[string]usage // by key

	// latency is the typical delay of a message.
	latency time.Duration
	// electionPatience is how long SWAT waits for the report of a slow copy.
	electionPatience time.Duration
	// ringSize is how many fragments a log ring holds, each of up to fragmentSize bytes.
	ringSize     int
	fragmentSize int
	// ringsOutliveProcess has a dead process's rings take writes until the reset arrives, as shared memory does.
	ringsOutliveProcess bool

	// faultless runs have no faults and no unusual delays, though an operator may be at work.
	faultless bool
	// reshaping has an operator add and drain nodes, and change the keyspace's copies and shards.
	reshaping bool
	// changingTerms has an operator change the durability and the lease.
	changingTerms bool
	// steppingClocks adds the fault that one node's wall clock is a day off.
	steppingClocks bool
	// firstError is how far all wall clocks are off at first, until they are corrected together.
	firstError time.Duration
	// endsWithDiskTrial adds a disk fault that lasts, after the recovery.
	endsWithDiskTrial bool
}

// chooseScenario takes some traits from the seed itself, so that any few seeds in a row cover them.
func chooseScenario(d dice, seed uint64) scenario {
	s := scenario{
		keyspace: cluster.Keyspace{
			Mode:       pick(d, cluster.Store, cluster.Store, cluster.Store, cluster.Cache),
			Copies:     pick(d, 1, 2, 3, 3, 3, 3, 4),
			MinCopies:  pick(d, 0, 0, 1),
			Durability: pick(d, cluster.None, cluster.Async, cluster.Sync),
			StrictAcks: seed%8 == 3,
		},
		usages: map[string]usage{
			"a": counterUsage,
			"b": pick(d, counterUsage, expiringUsage, expiringUsage, expiringUsage),
			"c": pick(d, counterUsage, hashUsage, hashUsage, largeUsage),
		},
		latency: pick(d, 50*time.Microsecond, time.Millisecond, 10*time.Millisecond),
		// Safety must not rest on the patience.
		electionPatience:    pick(d, swat.DefaultPatience, swat.DefaultPatience, 20*time.Millisecond),
		ringSize:            pick(d, 2, 8, 1000),
		fragmentSize:        pick(d, 8<<10, 32<<10),
		ringsOutliveProcess: d.chance(0.5),
		faultless:           seed%16 >= 14,
		reshaping:           seed%2 == 0,
		changingTerms:       d.chance(0.3),
		steppingClocks:      d.chance(0.4),
		firstError:          pick(d, day, day, -day, 0, 0, 0, 0, 0, 0, 0, 0, 0),
		endsWithDiskTrial:   seed%5 == 0,
	}
	if s.faultless {
		s.electionPatience = swat.DefaultPatience
	}
	return s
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
	addIf(s.endsWithDiskTrial, "disk-trial")
	return traits
}

// HasTraits reports whether a seed's scenario has all of the words, which are those in the first line of its story.
func HasTraits(seed uint64, words string) bool {
	s := chooseScenario(newDice(seed), seed)
	traits := s.traits()
	isMissing := func(word string) bool { return !slices.Contains(traits, word) }
	return !slices.ContainsFunc(strings.Fields(words), isMissing)
}
