// Package invariant checks, while HydraDB is being tested, what its code relies on.
//
// The checks are on in this module's tests, which include the simulator, and off everywhere else: in a server, a
// broken invariant would otherwise take every shard of the node down with it. HYDRA_ASSERT=1 turns them on, as the
// integration tests do for the processes that they start. HYDRA_ASSERT=0 turns them off, for benchmarks and for mutants
// that are to be caught by what clients see.
//
// A check may only read. It is for our own mistakes, never for what a client, a peer or a disk can cause.
package invariant

import (
	"os"
	"runtime/debug"
	"strings"
)

// Variable is the name of the environment variable that turns the checks on or off.
const Variable = "HYDRA_ASSERT"

// Enabled is fixed at the start of the process. Ask it before working out a condition that costs anything.
var Enabled = enabled(os.Getenv(Variable))

func enabled(setting string) bool {
	if setting != "" {
		return setting != "0"
	}
	// The name of the main package tells a test binary, without linking package testing into every application.
	build, known := debug.ReadBuildInfo()
	return known && build.Main.Path == "github.com/hydradb/hydradb" && strings.HasSuffix(build.Path, ".test")
}

// Check panics if the checks are on and a statement does not hold.
func Check(holds bool, statement string) {
	if Enabled && !holds {
		panic("an invariant is broken: " + statement)
	}
}
