package bench

import (
	"context"
	"fmt"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/verbs"
)

const (
	maxRecords = 1 << 30
	maxCallers = 10_000
)

// Config describes a run.
type Config struct {
	Load
	// Dial returns a new client. The load and each workload get their own.
	Dial      func(context.Context) (*client.Client, error)
	Ops       int // of each workload
	Workloads []Workload
	SkipLoad  bool
	Seed      uint64
	// NodeWork returns what the nodes' RDMA adapters have been given so far, if it can find out. It may be nil.
	NodeWork func(context.Context) (verbs.Work, bool)
}

// Report is the result of a run.
type Report struct {
	Records   int      `json:"records"`
	KeySize   int      `json:"key_size"`
	ValueSize int      `json:"value_size"`
	Callers   int      `json:"callers"`
	Load      *Rate    `json:"load,omitempty"`
	Workloads []Result `json:"workloads"`
}

// Result is that of one workload, run by a new client.
type Result struct {
	Workload string `json:"workload"`
	Timing
	// OneSidedShare is the share of the GETs that the server did not see.
	OneSidedShare float64 `json:"one_sided_share"`
	// PointerShare is the share of the GETs that took one read, through a cached pointer.
	PointerShare float64      `json:"pointer_share"`
	Client       client.Stats `json:"client"`
	// ClientWork and NodeWork are what the adapters were given during the workload, if that used RDMA.
	ClientWork *verbs.Work `json:"client_work,omitempty"`
	NodeWork   *verbs.Work `json:"node_work,omitempty"`
}

// Run loads the records and runs the workloads. It fails at the first error or wrong value.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	report := &Report{
		Records:   c.Records,
		KeySize:   KeySize,
		ValueSize: c.ValueSize,
		Callers:   c.Callers,
		Workloads: []Result{},
	}
	if !c.SkipLoad {
		rate, err := c.fill(ctx)
		if err != nil {
			return nil, fmt.Errorf("load: %w", err)
		}
		report.Load = &rate
	}
	for _, w := range c.Workloads {
		result, err := c.run(ctx, w)
		if err != nil {
			return nil, fmt.Errorf("%v: %w", w, err)
		}
		report.Workloads = append(report.Workloads, result)
	}
	return report, nil
}

func (c *Config) check() error {
	if c.Records < 1 || c.Records > maxRecords || c.Ops < 1 || c.Ops > maxRecords {
		return fmt.Errorf("--records and --ops must be from 1 to %d", maxRecords)
	}
	if c.ValueSize < minValueSize || c.ValueSize > client.MaxValueSize {
		return fmt.Errorf("--value-size must be from %d to %d", minValueSize, client.MaxValueSize)
	}
	return checkCallers(c.Callers)
}

func checkCallers(callers int) error {
	if callers < 1 || callers > maxCallers {
		return fmt.Errorf("--callers must be from 1 to %d", maxCallers)
	}
	return nil
}

func (c *Config) fill(ctx context.Context) (Rate, error) {
	db, err := c.Dial(ctx)
	if err != nil {
		return Rate{}, err
	}
	defer func() { _ = db.Close() }()
	return c.Fill(ctx, Hydra{db})
}

// run plays one workload with a new client.
func (c *Config) run(ctx context.Context, w Workload) (Result, error) {
	trace := w.Trace(c.Records, c.Ops, c.Seed)
	db, err := c.Dial(ctx)
	if err != nil {
		return Result{}, err
	}
	defer func() { _ = db.Close() }()

	meter := startWorkMeter(ctx, c.NodeWork)
	timing, err := c.Play(ctx, Hydra{db}, trace, 0)
	result := Result{Workload: w.String(), Timing: timing, Client: db.Stats()}
	result.ClientWork, result.NodeWork = meter.read(ctx)

	if reads := result.Client.Reads; reads.Total() > 0 {
		result.OneSidedShare = float64(reads.OneSided()) / float64(reads.Total())
		result.PointerShare = float64(reads.Pointer) / float64(reads.Total())
	}
	return result, err
}

// workMeter measures what the RDMA adapters of this process and of the nodes are given.
type workMeter struct {
	askNodes     func(context.Context) (verbs.Work, bool) // nil if the nodes cannot be asked
	clientBefore verbs.Work
	nodesBefore  verbs.Work
}

func startWorkMeter(ctx context.Context, askNodes func(context.Context) (verbs.Work, bool)) workMeter {
	var m workMeter
	if askNodes != nil {
		if work, answered := askNodes(ctx); answered {
			m.askNodes = askNodes
			m.nodesBefore = work
		}
	}
	m.clientBefore = verbs.WorkDone()
	return m
}

// read returns the work since the start. Both results are nil if this process has not used RDMA.
func (m *workMeter) read(ctx context.Context) (ofClient, ofNodes *verbs.Work) {
	const subtract = -1
	clientWork := verbs.WorkDone().Add(m.clientBefore, subtract)
	if clientWork.Requests <= 0 {
		return nil, nil
	}
	if m.askNodes == nil {
		return &clientWork, nil
	}
	nodesAfter, answered := m.askNodes(ctx)
	if !answered {
		return &clientWork, nil
	}
	nodeWork := nodesAfter.Add(m.nodesBefore, subtract)
	return &clientWork, &nodeWork
}
