package compare

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
)

// importRows loads the same subscribers into empty servers: from CSV, and as commands that were encoded beforehand.
func (r *run) importRows(ctx context.Context) error {
	self, err := os.Executable()
	table := filepath.Join(r.dir, "rows.csv")
	commands := filepath.Join(r.dir, "rows.resp")
	err = errors.Join(err, writeSubscribers(table, commands, r.Records))
	if err != nil {
		return err
	}
	pipe := func(to endpoint) []string {
		host, port, _ := net.SplitHostPort(to.addr)
		return []string{"redis-cli", "-h", host, "-p", port, "--pipe"}
	}
	piped := fmt.Sprint("errors: 0, replies: ", r.Records)
	ways := []struct {
		name, success string
		start         func() ([]string, error)
	}{
		{name: "hydractl import", success: fmt.Sprint(`"rows": `, r.Records), start: func() ([]string, error) {
			n, err := r.startNode(ctx, cluster.None)
			if err != nil {
				return nil, err
			}
			return []string{self, "import", table, "--key", "msisdn", "--json", "--addr", n.tcp.addr, "--transport", r.Transport}, nil
		}},
		{name: "redis-cli --pipe into Redis", success: piped, start: func() ([]string, error) {
			s, err := r.startRedis(ctx)
			return pipe(s.tcp), err
		}},
		{name: "redis-cli --pipe into " + hydraName, success: piped, start: func() ([]string, error) {
			n, err := r.startNode(ctx, cluster.None)
			if err != nil {
				return nil, err
			}
			return pipe(n.resp), nil
		}},
	}
	rates := make([][]float64, len(ways))
	ratios := make([][]float64, len(ways))
	for round := range r.Rounds {
		for i, way := range ways {
			r.Progress(fmt.Sprintf("import: round %d, %s", round+1, way.name))
			took, err := r.timeLoad(ctx, way.start, commands, way.success)
			if err != nil {
				return fmt.Errorf("%s: %w", way.name, err)
			}
			rates[i] = append(rates[i], float64(r.Records)/took.Seconds())
			ratios[i] = append(ratios[i], rates[0][round]/rates[i][round])
		}
	}
	for i, way := range ways {
		r.note("rows, "+way.name, "/s", rates[i]...)
		if i > 0 {
			r.note(ways[0].name+" against "+way.name, times, ratios[i]...).AtLeast = 1
		}
	}
	return nil
}

func (r *run) timeLoad(ctx context.Context, start func() ([]string, error), input, success string) (time.Duration, error) {
	defer r.cleanUp(len(r.cleanUps))
	args, err := start()
	if err != nil {
		return 0, err
	}
	file, err := os.Open(input)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	began := time.Now()
	cmd.Stdin, cmd.Env = file, local.Environment()
	if said, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(said), success) {
		return 0, errors.Join(err, fmt.Errorf("it said: %.300s", said))
	}
	return time.Since(began), nil
}

func writeSubscribers(tablePath, commandsPath string, count int) error {
	tableFile, err := os.Create(tablePath)
	if err != nil {
		return err
	}
	commandsFile, err := os.Create(commandsPath)
	if err != nil {
		return errors.Join(err, tableFile.Close())
	}
	table := bufio.NewWriter(tableFile)
	commands := bufio.NewWriter(commandsFile)
	columns := []string{"msisdn", "name", "plan", "city", "balance"}
	_, _ = fmt.Fprintln(table, strings.Join(columns, ",")) // Flush repeats an error
	for i := range count {
		row := []string{fmt.Sprintf("49170%07d", i), fmt.Sprint("Subscriber ", i), []string{"prepaid", "gold"}[i%2], "Köln", fmt.Sprint(i%1000, ".50")}
		_, _ = fmt.Fprintln(table, strings.Join(row, ","))
		words := []string{"HSET", row[0]}
		for j := range row {
			words = append(words, columns[j], row[j])
		}
		_, _ = fmt.Fprintf(commands, "*%d\r\n", len(words))
		for _, word := range words {
			_, _ = fmt.Fprintf(commands, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	return errors.Join(table.Flush(), commands.Flush(), tableFile.Close(), commandsFile.Close())
}
