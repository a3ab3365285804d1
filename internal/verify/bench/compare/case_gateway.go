package compare

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

// measureGateway compares a node's Redis gateway with Redis.
func measureGateway(ctx context.Context, r *caseRun) error {
	l, err := r.sharedLineup(ctx)
	if err != nil {
		return err
	}
	race := gatewayRace{
		ours:     respServer{at: l.node.resp, pids: []int{l.node.pid}},
		theirs:   respServer{at: l.redisServer.tcp, pids: []int{l.redisServer.pid}},
		peerName: redisName,
		target:   func(string, int) float64 { return 1 },
	}
	return race.run(ctx, r)
}

// respServer is a store that speaks the Redis protocol.
type respServer struct {
	at   endpoint
	pids []int
}

// gatewayRace lets two stores take turns under redis-benchmark.
type gatewayRace struct {
	ours     respServer
	theirs   respServer
	peerName string
	// target returns the least ratio that is wanted for GET or SET at a depth of pipelining, or 0 for none.
	target func(command string, depth int) float64
}

// rates are requests per second by command, for each round.
type rates map[string][]float64

func (g *gatewayRace) run(ctx context.Context, r *caseRun) error {
	if err := g.runVariant(ctx, r, 1); err != nil {
		return err
	}
	if err := g.runVariant(ctx, r, 32); err != nil {
		return err
	}
	// Without this flag, redis-benchmark uses a single key.
	return g.runVariant(ctx, r, 32, "-r", strconv.Itoa(r.Records))
}

func (g *gatewayRace) runVariant(ctx context.Context, r *caseRun, depth int, moreFlags ...string) error {
	flags := append([]string{"-P", strconv.Itoa(depth)}, moreFlags...)
	// redis-benchmark takes a count and no duration, so this guesses how many requests fill a turn.
	guessedRate := 60_000 + 25_000*depth
	requests := max(int(r.Duration.Seconds()*float64(guessedRate)), 2000)
	takeTurn := func(server respServer, into rates) error {
		if err := runRedisBenchmark(ctx, server.at, flags, requests, into); err != nil {
			return err
		}
		r.racer.maybeSettle(ctx, server.pids)
		return nil
	}

	ours := rates{}
	theirs := rates{}
	for round := range r.Rounds {
		r.Progress(fmt.Sprint(r.name, ": redis-benchmark ", flags, ", round ", round+1))
		if err := takeTurn(g.ours, ours); err != nil {
			return err
		}
		if err := takeTurn(g.theirs, theirs); err != nil {
			return err
		}
	}

	for _, command := range []string{"SET", "GET"} {
		if len(ours[command]) != r.Rounds || len(theirs[command]) != r.Rounds {
			return fmt.Errorf("redis-benchmark has not reported on %s", command)
		}
		name := command + " with " + strings.Join(flags, " ")
		r.figures.add(name+", "+hydraName, "/s", ours[command]...)
		r.figures.add(name+", "+g.peerName, "/s", theirs[command]...)
		r.figures.add(name+", against "+g.peerName, times, quotients(ours[command], theirs[command])...).
			wantAtLeast(g.target(command, depth))
	}
	return nil
}

// runRedisBenchmark adds one round of SET and GET to the rates.
func runRedisBenchmark(ctx context.Context, at endpoint, flags []string, requests int, into rates) error {
	host, port := at.hostAndPort()
	args := slices.Concat(
		[]string{"-h", host, "-p", port, "-t", "set,get", "--csv"},
		flags,
		[]string{"-n", strconv.Itoa(requests)},
	)
	output, err := exec.CommandContext(ctx, "redis-benchmark", args...).Output()
	if err != nil {
		return fmt.Errorf("redis-benchmark: %w", err)
	}
	lines, err := csv.NewReader(bytes.NewReader(output)).ReadAll()
	if err != nil {
		return err
	}
	for _, line := range lines {
		if len(line) < 2 {
			continue
		}
		command := line[0]
		if rate, err := strconv.ParseFloat(line[1], 64); err == nil { // The heading has no number there.
			into[command] = append(into[command], rate)
		}
	}
	return nil
}
