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

const times = "×"

// note adds a figure, whose target the caller may then set.
func (r *run) note(name, unit string, values ...float64) *Figure {
	r.report.Figures = append(r.report.Figures, Figure{Case: r.name, Name: name, Unit: unit, Spread: spreadOf(values...)})
	return &r.report.Figures[len(r.report.Figures)-1]
}

// ratio notes a's measure over b's, round by round: the machine's speed drifts.
func (r *run) ratio(name string, a, b Row, measure func(turn) float64) *Figure {
	var ratios []float64
	for i := range a.turns {
		if below := measure(b.turns[i]); below > 0 {
			ratios = append(ratios, measure(a.turns[i])/below)
		}
	}
	if ratios == nil { // a turn too short to time an operation
		ratios = []float64{0}
	}
	return r.note(name, times, ratios...)
}

func throughput(t turn) float64 { return t.OpsPerSecond }

func getLatency(t turn) float64 { return t.Get.P50 }

func setLatency(t turn) float64 { return t.Update.P50 }

func measures(turns []turn, measure func(turn) float64) (values []float64) {
	for _, t := range turns {
		values = append(values, measure(t))
	}
	return values
}

func newRow(caseName string, w bench.Workload, store string, callers int, turns []turn) Row {
	median := func(measure func(turn) float64) float64 { return bench.Median(measures(turns, measure)) }
	latency := func(of func(turn) bench.Latency) bench.Latency {
		return bench.Latency{
			Count: int64(median(func(t turn) float64 { return float64(of(t).Count) })), P50: median(func(t turn) float64 { return of(t).P50 }),
			P99: median(func(t turn) float64 { return of(t).P99 }), P999: median(func(t turn) float64 { return of(t).P999 }),
		}
	}
	return Row{
		Case: caseName, Workload: w.String(), Store: store, Callers: callers, turns: turns,
		OpsPerSecond: spreadOf(measures(turns, throughput)...),
		Get:          latency(func(t turn) bench.Latency { return t.Get }), Update: latency(func(t turn) bench.Latency { return t.Update }),
		ServerCPU: median(func(t turn) float64 { return t.serverCPU.Seconds() * 1e6 / float64(max(t.Ops, 1)) }),
	}
}

func fastest(rows []Row) Row {
	return slices.MaxFunc(rows, func(a, b Row) int { return int(a.OpsPerSecond.Median - b.OpsPerSecond.Median) })
}

func newReport(ctx context.Context, c *Config) *Report {
	r := &Report{Cores: runtime.NumCPU(), Transport: c.Transport, Records: c.Records, Rounds: c.Rounds, Rows: []Row{}, Figures: []Figure{}}
	info, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(info), "model name")
	model, _, _ = strings.Cut(model, "\n")
	r.Machine = strings.Trim(model, "\t: ")
	for _, program := range []string{"redis-server", "memcached"} {
		version, _ := exec.CommandContext(ctx, program, "--version").Output()
		short, _, _ := strings.Cut(strings.TrimSpace(string(version)), " sha=")
		r.Peers = append(r.Peers, short)
	}
	return r
}
