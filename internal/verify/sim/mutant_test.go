//go:build !race

package sim

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// A mutant is the shipped code with one rule taken out.
type mutant struct {
	name           string
	file, old, new string
	// breach is part of the message that must come, if that is not about linearizability.
	breach string
	// like and first spare the search for a breach that few seeds show. If the seeds shift, it only takes longer.
	like  string
	first int
}

// The simulator must be able to fail. Mutants are built through an overlay, so the product needs no switch for them.
func TestSimulatorCatchesMutants(t *testing.T) {
	for _, m := range slices.Concat(replicationMutants, shardMutants, clientMutants) {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			breach := cmp.Or(m.breach, "is not linearizable")
			output := failWith(t, testkit.Mutation{File: m.file, Old: m.old, New: m.new},
				"-run", "TestSeeds", "-seeds", "30000", "-first", fmt.Sprint(max(m.first, 1)),
				"-like", m.like, "-only", breach)
			require.Contains(t, output, breach)
			t.Log(output)
		})
	}
}

// failWith runs tests of this package on mutated code, requires that they fail, and returns their output.
func failWith(t *testing.T, m testkit.Mutation, flags ...string) string {
	args := append([]string{"test", "-overlay", m.Overlay(t), "-vet=off", "."}, flags...)
	test := exec.Command("go", args...)
	// An assertion would often strike first, and leave unproven that the checks of what clients see can fail.
	test.Env = append(os.Environ(), invariant.Variable+"=0")
	output, err := test.CombinedOutput()
	require.Error(t, err)
	return string(output)
}
