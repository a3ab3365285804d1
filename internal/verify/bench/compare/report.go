package compare

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/verify/bench"
)

// Report is the result of a run.
type Report struct {
	Machine   string   `json:"machine"`
	Cores     int      `json:"cores"`
	Peers     []string `json:"peers"`
	Transport string   `json:"transport"`
	Records   int      `json:"records"`
	Rounds    int      `json:"rounds"`
	Rows      []Row    `json:"rows"`
	Figures   []Figure `json:"figures"`
}

// Row is one store on one workload. Each number is the median of the rounds.
type Row struct {
	Case         string        `json:"case"`
	Workload     string        `json:"workload"`
	Store        string        `json:"store"`
	Callers      int           `json:"callers"`
	OpsPerSecond Spread        `json:"ops_per_second"`
	Get          bench.Latency `json:"get"`
	Update       bench.Latency `json:"update"`
	ServerCPU    float64       `json:"server_cpu_us_per_op"`

	turns []turn
}

// Spread describes the rounds.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

func spreadOf(values ...float64) Spread {
	return Spread{Median: bench.Median(values), Min: slices.Min(values), Max: slices.Max(values)}
}

// Figure is a ratio or another single result, with its target if it has one.
type Figure struct {
	Case string `json:"case"`
	Name string `json:"name"`
	Spread
	Unit    string  `json:"unit"`
	AtLeast float64 `json:"at_least,omitempty"`
	AtMost  float64 `json:"at_most,omitempty"`
}

// Met reports whether the median is on the right side of the target.
func (f *Figure) Met() bool { return f.Median >= f.AtLeast && (f.AtMost == 0 || f.Median <= f.AtMost) }

func (f *Figure) wantAtLeast(target float64) { f.AtLeast = target }

func (f *Figure) wantAtMost(target float64) { f.AtMost = target }

// times is the unit of a ratio.
const times = "×"

// figures adds those of one case to a report.
type figures struct {
	report   *Report
	caseName string
}

// add takes a value for each round. It returns the figure so that the caller can set its target, before adding another.
func (f figures) add(name, unit string, values ...float64) *Figure {
	figure := Figure{Case: f.caseName, Name: name, Unit: unit, Spread: spreadOf(values...)}
	f.report.Figures = append(f.report.Figures, figure)
	return &f.report.Figures[len(f.report.Figures)-1]
}

// addRatio divides a metric of one row by that of another. It does so round by round, since the machine's speed drifts.
func (f figures) addRatio(name string, dividend, divisor Row, of metric) *Figure {
	var ratios []float64
	for round := range dividend.turns {
		if below := of(divisor.turns[round]); below > 0 {
			ratios = append(ratios, of(dividend.turns[round])/below)
		}
	}
	if ratios == nil { // Every turn was too short to time an operation.
		ratios = []float64{0}
	}
	return f.add(name, times, ratios...)
}

// quotients divides two series of values, round by round.
func quotients(dividends, divisors []float64) (ratios []float64) {
	for round := range dividends {
		ratios = append(ratios, dividends[round]/divisors[round])
	}
	return ratios
}

// metric is a number that describes a turn.
type metric func(turn) float64

func throughput(t turn) float64 { return t.OpsPerSecond }

func getLatency(t turn) float64 { return t.Get.P50 }

func setLatency(t turn) float64 { return t.Update.P50 }

// serverCPUPerOp is in microseconds.
func serverCPUPerOp(t turn) float64 { return t.serverCPU.Seconds() * 1e6 / float64(max(t.Ops, 1)) }

func spreadOver(turns []turn, of metric) Spread {
	var values []float64
	for _, t := range turns {
		values = append(values, of(t))
	}
	return spreadOf(values...)
}

// medianLatency takes the median of each percentile by itself.
func medianLatency(turns []turn, of func(turn) bench.Latency) bench.Latency {
	median := func(part metric) float64 { return spreadOver(turns, part).Median }
	return bench.Latency{
		Count: int64(median(func(t turn) float64 { return float64(of(t).Count) })),
		P50:   median(func(t turn) float64 { return of(t).P50 }),
		P99:   median(func(t turn) float64 { return of(t).P99 }),
		P999:  median(func(t turn) float64 { return of(t).P999 }),
	}
}

func newRow(caseName string, w bench.Workload, store string, callers int, turns []turn) Row {
	return Row{
		Case:         caseName,
		Workload:     w.String(),
		Store:        store,
		Callers:      callers,
		OpsPerSecond: spreadOver(turns, throughput),
		Get:          medianLatency(turns, func(t turn) bench.Latency { return t.Get }),
		Update:       medianLatency(turns, func(t turn) bench.Latency { return t.Update }),
		ServerCPU:    spreadOver(turns, serverCPUPerOp).Median,
		turns:        turns,
	}
}

func newReport(ctx context.Context, c *Config) *Report {
	return &Report{
		Machine:   processorModel(),
		Cores:     runtime.NumCPU(),
		Peers:     []string{versionOf(ctx, "redis-server"), versionOf(ctx, "memcached")},
		Transport: c.Transport,
		Records:   c.Records,
		Rounds:    c.Rounds,
		Rows:      []Row{},
		Figures:   []Figure{},
	}
}

func processorModel() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	_, rest, _ := strings.Cut(string(info), "model name")
	model, _, _ := strings.Cut(rest, "\n")
	return strings.Trim(model, "\t: ")
}

func versionOf(ctx context.Context, program string) string {
	output, _ := exec.CommandContext(ctx, program, "--version").Output()
	version, _, _ := strings.Cut(strings.TrimSpace(string(output)), " sha=")
	return version
}
