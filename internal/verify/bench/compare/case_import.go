package compare

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
)

// These files in the lab hold the same subscribers: as CSV, and as Redis commands that are already encoded.
const (
	tableFile    = "rows.csv"
	commandsFile = "rows.resp"
)

// importer is a way to get the subscribers into a store.
type importer struct {
	name string
	// prepare starts an empty server, and returns the command line that loads it.
	prepare func(context.Context, *caseRun) ([]string, error)
	// success is what that command prints if all went well, up to the number of rows.
	success string
}

// importers begin with ours, which the others are compared with.
var importers = []importer{
	{name: "hydractl import", prepare: prepareImport, success: `"rows": `},
	{name: "redis-cli --pipe into Redis", prepare: preparePipeToRedis, success: "errors: 0, replies: "},
	{name: "redis-cli --pipe into " + hydraName, prepare: preparePipeToGateway, success: "errors: 0, replies: "},
}

// measureImport compares ways to load the same rows into empty servers.
func measureImport(ctx context.Context, r *caseRun) error {
	if err := writeSubscribers(r.lab, r.Records); err != nil {
		return err
	}
	rowsPerSecond := make([][]float64, len(importers))
	for round := range r.Rounds {
		for i, way := range importers {
			r.Progress(fmt.Sprintf("import: round %d, %s", round+1, way.name))
			took, err := way.time(ctx, r)
			if err != nil {
				return fmt.Errorf("%s: %w", way.name, err)
			}
			rowsPerSecond[i] = append(rowsPerSecond[i], float64(r.Records)/took.Seconds())
		}
	}
	for i, way := range importers {
		r.figures.add("rows, "+way.name, "/s", rowsPerSecond[i]...)
		if i > 0 {
			ratios := quotients(rowsPerSecond[0], rowsPerSecond[i])
			r.figures.add(importers[0].name+" against "+way.name, times, ratios...).wantAtLeast(1)
		}
	}
	return nil
}

func prepareImport(ctx context.Context, r *caseRun) ([]string, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	n, err := startNode(ctx, r.lab, cluster.None)
	if err != nil {
		return nil, err
	}
	return []string{
		self, "import", r.lab.path(tableFile),
		"--key", "msisdn",
		"--json",
		"--addr", n.tcp.addr,
		"--transport", r.Transport,
	}, nil
}

func preparePipeToRedis(ctx context.Context, r *caseRun) ([]string, error) {
	s, err := startRedis(ctx, r.lab)
	if err != nil {
		return nil, err
	}
	return pipeTo(s.tcp), nil
}

func preparePipeToGateway(ctx context.Context, r *caseRun) ([]string, error) {
	n, err := startNode(ctx, r.lab, cluster.None)
	if err != nil {
		return nil, err
	}
	return pipeTo(n.resp), nil
}

func pipeTo(server endpoint) []string {
	host, port := server.hostAndPort()
	return []string{"redis-cli", "-h", host, "-p", port, "--pipe"}
}

// time runs the importer once, with the Redis commands as its input.
func (way importer) time(ctx context.Context, r *caseRun) (time.Duration, error) {
	defer r.lab.cleanUpTo(r.lab.mark())
	args, err := way.prepare(ctx, r)
	if err != nil {
		return 0, err
	}
	input, err := os.Open(r.lab.path(commandsFile))
	if err != nil {
		return 0, err
	}
	r.lab.closeOnCleanUp(input)
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdin = input
	cmd.Env = local.Environment()

	began := time.Now()
	output, err := cmd.CombinedOutput()
	took := time.Since(began)
	if err != nil || !strings.Contains(string(output), fmt.Sprint(way.success, r.Records)) {
		return 0, errors.Join(err, fmt.Errorf("it said: %.300s", output))
	}
	return took, nil
}

// subscriberColumns begin with the key.
var subscriberColumns = []string{"msisdn", "name", "plan", "city", "balance"}

func subscriber(i int) []string {
	plans := []string{"prepaid", "gold"}
	return []string{
		fmt.Sprintf("49170%07d", i),
		fmt.Sprint("Subscriber ", i),
		plans[i%len(plans)],
		"Köln",
		fmt.Sprint(i%1000, ".50"),
	}
}

func writeSubscribers(l *lab, count int) error {
	err := writeFile(l.path(tableFile), func(out io.Writer) {
		_, _ = fmt.Fprintln(out, strings.Join(subscriberColumns, ","))
		for i := range count {
			_, _ = fmt.Fprintln(out, strings.Join(subscriber(i), ","))
		}
	})
	if err != nil {
		return err
	}
	return writeFile(l.path(commandsFile), func(out io.Writer) {
		for i := range count {
			writeHSet(out, subscriber(i))
		}
	})
}

// writeHSet encodes the command that stores a subscriber as a hash.
func writeHSet(out io.Writer, row []string) {
	words := []string{"HSET", row[0]}
	for i, value := range row {
		words = append(words, subscriberColumns[i], value)
	}
	_, _ = fmt.Fprintf(out, "*%d\r\n", len(words))
	for _, word := range words {
		_, _ = fmt.Fprintf(out, "$%d\r\n%s\r\n", len(word), word)
	}
}

// writeFile lets its function ignore the errors of writing, since the buffer returns the first of them at the end.
func writeFile(path string, write func(io.Writer)) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	buffer := bufio.NewWriter(file)
	write(buffer)
	err = buffer.Flush()
	return errors.Join(err, file.Close())
}
