// Command run runs another command on the model of an RDMA adapter, and then prints the adapter's counts.
//
//	go run ./internal/verify/adapter/run -profile broadcom -- bin/hydractl drill --transport rdma
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/verify/adapter"
)

func main() {
	err := run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		os.Exit(exit.ExitCode())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() (err error) {
	profile, err := parseFlags()
	if err != nil {
		return err
	}
	fabric, err := adapter.New(profile)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, fabric.Close()) }()

	// The command gets the terminal's interrupt too. This process outlives it, to clean up.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	command := exec.Command(flag.Arg(0), flag.Args()[1:]...)
	command.Env = append(os.Environ(), fabric.Environment()...)
	command.Stdin = os.Stdin
	command.Stdout = os.Stdout
	command.Stderr = os.Stderr
	err = command.Run()

	counts, _ := json.Marshal(fabric.Counts())
	fmt.Fprintf(os.Stderr, "This ran on a model of an adapter, not on hardware. Its counts: %s\n", counts)
	return err
}

func parseFlags() (adapter.Profile, error) {
	names := strings.Join(slices.Sorted(maps.Keys(adapter.Profiles)), ", ")
	name := flag.String("profile", "connectx", "the adapter to model: "+names)
	latency := flag.Duration("latency", adapter.ConnectX().Latency, "the time from a post to its completion")
	tear := flag.Int("tear", 0, "pause one transfer in so many half-way; 0 pauses none")
	flag.Parse()

	named, known := adapter.Profiles[*name]
	switch {
	case !known:
		return adapter.Profile{}, fmt.Errorf("there is no profile %q: use one of %s", *name, names)
	case *latency < 0 || *tear < 0:
		return adapter.Profile{}, errors.New("-latency and -tear cannot be negative")
	case flag.NArg() == 0:
		return adapter.Profile{}, errors.New("name the command to run, after --")
	}
	profile := named()
	profile.Latency = *latency
	profile.TearOneIn = *tear
	return profile, nil
}
