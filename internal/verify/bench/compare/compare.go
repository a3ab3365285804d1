package compare

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

const valueSize = 32

// Config describes a run.
type Config struct {
	Cases   []string
	Records int
	Callers int
	Rounds  int
	// Duration is that of one store's turn.
	Duration time.Duration
	// Transport is the one-sided transport to measure. TCP is measured beside it.
	Transport string
	Seed      uint64
	Progress  func(what string)
}

// cases run in this order.
var cases = []struct {
	name string
	run  func(context.Context, *caseRun) error
}{
	{"floor", measureRoundTrips},
	{"ycsb", measureYCSB},
	{"latency", measureLatency},
	{"redis-benchmark", measureGateway},
	{"large", measureLargeValues},
	{"copies", measureCopies},
	{"default-cluster", measureDefaultCluster},
	{"durability", measureDurability},
	{"folder", measureFolder},
	{"direct-set", measureDirectSet},
	{"import", measureImport},
	{"scale", measureScale},
	{"restart", measureRestart},
}

// Cases lists the names of the cases.
func Cases() (names []string) {
	for _, c := range cases {
		names = append(names, c.name)
	}
	return names
}

// Run runs the cases, and leaves nothing behind.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	shared := &session{Config: &c, report: newReport(ctx, &c), lab: &lab{}}
	defer shared.lab.close()
	if err := shared.lab.open(); err != nil {
		return nil, err
	}
	for _, each := range cases {
		if !slices.Contains(c.Cases, each.name) {
			continue
		}
		if err := each.run(ctx, shared.newCase(each.name)); err != nil {
			return nil, fmt.Errorf("%s: %w", each.name, errors.Join(err, ctx.Err()))
		}
	}
	return shared.report, nil
}

func (c *Config) check() error {
	for _, name := range c.Cases {
		if !slices.Contains(Cases(), name) {
			return fmt.Errorf("unknown case %q: use %s", name, strings.Join(Cases(), ", "))
		}
	}
	recordsFit := c.Records >= 1000 && c.Records <= 100_000_000
	callersFit := c.Callers >= 1 && c.Callers <= 1000
	if !recordsFit || !callersFit || c.Rounds < 1 || c.Duration <= 0 {
		return errors.New("--records must be from 1000 to 100000000, --callers from 1 to 1000, " +
			"and --rounds and --duration above zero")
	}
	if c.Transport != verbs.SHM.String() && c.Transport != verbs.RDMA.String() {
		return errors.New("--transport must be shm or rdma; tcp is measured beside either")
	}
	for _, program := range []string{"redis-server", "redis-benchmark", "redis-cli", "memcached"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%w: run `make bench`, or install redis-server, redis-tools and memcached", err)
		}
	}
	return nil
}

// session is what all cases of a run share.
type session struct {
	*Config
	report *Report
	lab    *lab
	lineup *lineup // nil until a case has needed it
}

// caseRun is what one case works with.
type caseRun struct {
	*session
	name    string
	racer   *racer
	figures figures
}

func (s *session) newCase(name string) *caseRun {
	return &caseRun{
		session: s,
		name:    name,
		racer:   &racer{config: s.Config, caseName: name},
		figures: figures{report: s.report, caseName: name},
	}
}

// race lets the entrants take turns at a workload, and adds a row for each to the report.
func (r *caseRun) race(ctx context.Context, load bench.Load, w bench.Workload, entrants ...entrant) (results, error) {
	rows, err := r.racer.race(ctx, load, w, r.Rounds, entrants)
	r.report.Rows = append(r.report.Rows, rows...)
	return rows, err
}

// newLoad returns a load of small values.
func newLoad(records, callers int) bench.Load {
	return bench.Load{Records: records, ValueSize: valueSize, Callers: callers, Progress: func(string, int, int) {}}
}

// fill sets a number of records to small values.
func fill(ctx context.Context, store bench.Store, records int) error {
	_, err := newLoad(records, 1).Fill(ctx, store)
	return err
}
