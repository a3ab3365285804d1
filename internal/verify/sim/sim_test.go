package sim

import (
	"bytes"
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	seeds = flag.Uint64("seeds", 400, "how many seeds to run")
	first = flag.Uint64("first", 1, "the first seed")
	only  = flag.String("only", "", "count only the breaches whose message holds this")
	like  = flag.String("like", "", "run only the seeds whose scenarios have all these traits")
	all   = flag.Bool("all", false, "go on after a breach")
	story = flag.Bool("story", false, "tell the story of each seed")
)

func TestSeeds(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(400)) // runs make much garbage, and keep little
	var next atomic.Uint64
	var mu sync.Mutex
	var total Stats
	var runners sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		runners.Go(func() {
			for i := next.Add(1) - 1; i < *seeds && (*all || !t.Failed()); i = next.Add(1) - 1 {
				if !HasTraits(*first+i, *like) {
					continue
				}
				stats, err := runSeed(*first + i)
				if err != nil && strings.Contains(err.Error(), *only) {
					const replay = "go test ./internal/verify/sim -run Seeds -v -seeds 1 -first %d -story"
					t.Errorf("breach: %v\nreplay: "+replay, err, *first+i)
				}
				mu.Lock()
				total.Add(stats)
				mu.Unlock()
			}
		})
	}
	runners.Wait()
	t.Logf("%d seeds: %+v", min(next.Load(), *seeds), total)
	if *seeds >= 400 && *like == "" && !t.Failed() {
		require.Empty(t, total.Unreached(), "the faults reach every path")
	}
}

func runSeed(seed uint64) (Stats, error) {
	if *story {
		return Run(seed, os.Stdout)
	}
	return Run(seed, nil)
}

func TestSeedReplaysExactly(t *testing.T) {
	for seed := range uint64(10) {
		var once, again bytes.Buffer
		statsOnce, _ := Run(seed, &once)
		statsAgain, _ := Run(seed, &again)
		require.Equal(t, once.String(), again.String())
		require.Equal(t, statsOnce, statsAgain)
	}
}
