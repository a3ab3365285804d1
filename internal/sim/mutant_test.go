//go:build !race

package sim

import (
	"cmp"
	"fmt"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/testkit"
)

var otherBreaches = map[string]string{
	"echo without the lease":         "is older than it says",
	"no handover from a faulty disk": "leads with a disk that is",
	"full disk is sent more":         "disk is given more",
	"full copies leave the set":      "bad service",
}

// rareAt spares the search for a breach that few seeds show. If the seeds shift, it only takes longer.
var rareAt = map[string]int{"tenure not waited out": 840, "cut half applies early": 2110, "visible before the sync": 298}

// The simulator must be able to fail. Each mutant is the shipped code with one rule taken out, built through
// an overlay so that the product needs no switch for it.
func TestSimulatorCatchesMutants(t *testing.T) {
	for name, m := range map[string]testkit.Mutation{
		"skipped lease wait":      {File: "replication/primary.go", Old: "if now < p.serveFrom {", New: "if false {"},
		"visible before commit":   {File: "replication/primary.go", Old: "commit = peer.landed", New: "_ = peer.landed"},
		"retry applied twice":     {File: "shard/write.go", Old: "case known && req.Number == last.Number:", New: "case false:"},
		"ring not drained":        {File: "replication/secondary.go", Old: "for s.receive() {", New: "for false {"},
		"visible before the sync": {File: "replication/primary.go", Old: "p.keyspace.Durability != cluster.Sync {", New: "true {"},
		"tenure not waited out":   {File: "replication/primary.go", Old: "if c.shard.WaitOut {", New: "if false {"},
		"cut half applies early":  {File: "shard/items.go", Old: "case !s.holds(hash):", New: "case false:"},
		"echo without the lease":  {File: "replication/primary.go", Old: "if p.Lease(now) > 0 {", New: "if true {"},
		"cut without the twins":   {File: "internal/placement/split.go", Old: "|| !slices.Contains(s.Split.Twins, m)", New: ""},
		"no handover from a faulty disk": {
			File: "internal/placement/plan.go", Old: "p.leaveFaultyDisk, ", New: "",
		},
		"full disk is sent more": {
			File: "replication/diskfault.go", Old: "case peer.phase <= greeting ||", New: "case true ||",
		},
		"full copies leave the set": {
			File: "replication/diskfault.go", Old: "case p.enoughGoodDisks():", New: "case true:",
		},
		"move ends too early": {File: "internal/placement/move.go", Old: `	case m.To != "" && !slices.Contains(heirs, m.To):`, New: `
			case m.To != "" && p.isHome(m.To) && !slices.Contains(heirs, m.To):
				s.InSync = append(slices.Clone(s.InSync), p.view.Node(m.To).Member)
				return "in sync"
			case m.To != "" && !slices.Contains(heirs, m.To):`},
		"promotion from outside the in-sync set": {File: "swat/election.go", Old: "for _, m := range s.InSync {", New: `
			for _, node := range r.view.Nodes {
				m, inSync := s.Member(node.Node)
				if !inSync {
					m = node.Member
				}`},
	} {
		t.Run(name, func(t *testing.T) {
			breach := cmp.Or(otherBreaches[name], "is not linearizable")
			output, err := exec.Command("go", "test", "-overlay", m.Overlay(t), "-vet=off", ".", "-run", "TestSeeds", "-seeds", "30000",
				"-first", fmt.Sprint(max(rareAt[name], 1)), "-only", breach).CombinedOutput()
			require.Error(t, err)
			require.Contains(t, string(output), breach)
			t.Log(string(output))
		})
	}
}

// Seeds show this breach too rarely, so a script sets it up.
func TestScriptCatchesADeposedPrimaryThatApplies(t *testing.T) {
	m := testkit.Mutation{File: "replication/secondary.go", Old: "if now < s.readUntil {", New: "if false {"}
	script := exec.Command("go", "test", "-overlay", m.Overlay(t), "-vet=off", ".", "-run", "TestScripts/deposed_primary")
	output, err := script.CombinedOutput()
	require.Error(t, err)
	require.Regexp(t, `\+ +[\d.]+  a is 2, read one-sidedly`, string(output))
}
