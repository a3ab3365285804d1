// App stands for a user's program. The compatibility tests compile it against each release, so it imports only
// the package client, and uses only what the first release has.
//
//	app fill            writes the sample, and prints a receipt
//	app verify          checks that the keyspace holds the sample of the receipt on standard input, and nothing else
//	app verify-restored does the same without the versions, which a restore does not keep
//	app swap            uses a version of that receipt in a compare-and-set
//	app load            works on a few keys until standard input ends, and prints each operation
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
)

// timeout lets an operation outlast the restart of a whole cluster on a busy machine.
const timeout = 2 * time.Minute

var (
	addrs     = flag.String("addr", "", "the nodes, as HOST:PORT,...")
	keyspace  = flag.String("keyspace", "default", "the keyspace to use, with the token in $HYDRA_TOKEN")
	transport = flag.String("transport", "auto", "auto, shm or tcp; the load always uses both")
)

func main() {
	flag.Parse()
	if err := run(context.Background(), flag.Arg(0)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, command string) error {
	if command == "load" {
		return runLoad(ctx)
	}
	c, err := dial(ctx, *transport)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }()
	if command == "fill" {
		return fill(ctx, c)
	}
	written, err := readReceipt()
	if err != nil {
		return err
	}
	switch command {
	case "verify":
		if err := verifyContents(ctx, c, written); err != nil {
			return err
		}
		return verifyVersions(ctx, c, written)
	case "verify-restored":
		return verifyContents(ctx, c, written)
	case "swap":
		return swap(ctx, c, written)
	}
	return fmt.Errorf("unknown command %q", command)
}

func dial(ctx context.Context, transport string) (*client.Client, error) {
	return client.Dial(ctx, strings.Split(*addrs, ","), client.WithKeyspace(*keyspace), client.WithTransport(transport),
		client.WithToken(os.Getenv("HYDRA_TOKEN")), client.WithTimeout(timeout))
}
