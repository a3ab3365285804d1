package sim

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	faultTime = 10 * time.Second
	peaceTime = time.Second

	leastNodes = 3
)

// Run simulates one seed, and returns the breach that it found, if any. With a trace it tells the story.
func Run(seed uint64, trace io.Writer) (stats Stats, err error) {
	w := newWorld(seed, trace)
	defer w.memory.release()
	if trace == nil {
		// In a search through many seeds, a panic is one more breach. In a story, its stack is what is wanted.
		defer func() {
			if failure := recover(); failure != nil {
				err = fmt.Errorf("panic: %v", failure)
			}
		}()
	}

	w.scenario = chooseScenario(w.dice, seed)
	runErr := runPhases(w, seed)
	checkErr := checkRun(w)
	return w.stats, errors.Join(runErr, checkErr)
}

func runPhases(w *world, seed uint64) error {
	if w.firstError != 0 {
		w.commonError = w.firstError
		w.after(w.upTo(faultTime), w.correctAllClocks)
	}
	w.startCluster(max(w.keyspace.Copies, leastNodes), w.keyspace)
	w.logf("seed %d: %v, %+v", seed, w.traits(), w.keyspace)

	workThroughFaults(w)
	if err := checkRecovery(w); err != nil {
		return err
	}
	workInPeace(w)
	if w.endsWithDiskTrial && w.losses.promised != cluster.None {
		return runDiskTrial(w)
	}
	return nil
}

// workThroughFaults runs clients, operators and faults, and then lets the world become calm.
func workThroughFaults(w *world) {
	working := true
	startClients(w, func() bool { return working })
	if w.chance(0.1) {
		w.after(time.Second, func() { addBallast(w.clients[0]) })
	}

	operator := operator{w}
	if w.reshaping {
		operator.startReshaping()
	}
	if w.changingTerms {
		w.after(w.upTo(2*time.Second), operator.keepChangingTerms)
	}
	if !w.faultless {
		w.after(w.upTo(time.Second), func() {
			injector := &faultInjector{world: w, pace: pick(w, 300*time.Millisecond, time.Second, 3*time.Second)}
			injector.keepInjecting()
		})
	}
	w.runFor(faultTime)

	w.calm = true
	operator.stopDraining()
	w.runFor(time.Second)
	working = false
}

// startClients starts four clients, of which the first only reads. No write tells that one of a failover.
func startClients(w *world, goOn func() bool) {
	for i, writeShare := range []float64{0, 0.3, 0.9, 0.9} {
		c := w.newClient(fmt.Sprint("c", i+1))
		if !w.faultless {
			c.timeout = pick(w, 2*time.Second, defaultTimeout, defaultTimeout)
		}
		pace := pick(w, 15*time.Millisecond, 40*time.Millisecond, 150*time.Millisecond)
		c.work(writeShare, pace, goOn)
	}
}

// addBallast writes so much that a snapshot takes several pieces.
func addBallast(c *simClient) {
	const (
		items = 12
		size  = 20 << 10
	)
	for i := range items {
		key := fmt.Append(nil, "ballast", i)
		c.postWrite(wire.NewSet(key, make([]byte, size)))
	}
}

// workInPeace runs clients on a cluster that has recovered, where nothing excuses a failure or a late expiry.
func workInPeace(w *world) {
	w.runUntil(recoveryTime, w.disturbances.areOver)
	working := true
	for _, writeShare := range []float64{0.1, 0.3} {
		w.newClient("peaceful").work(writeShare, 20*time.Millisecond, func() bool { return working })
	}
	w.runFor(peaceTime)
	working = false
	w.runUntil(recoveryTime, w.clientsAreIdle)
}
