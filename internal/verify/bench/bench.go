package bench

import (
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/verbs"
)

const maxRecords = 1 << 30

// Config describes a run.
type Config struct {
	Load
	Dial      func(context.Context) (*client.Client, error)
	Ops       int // of each workload
	Workloads []Workload
	SkipLoad  bool
	Seed      uint64
	// NodeWork returns the sum over the nodes, if it can.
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
	// The shares of the GETs that the server did not see, and that took one read through a cached pointer.
	OneSidedShare float64      `json:"one_sided_share"`
	PointerShare  float64      `json:"pointer_share"`
	Client        client.Stats `json:"client"`
	// What the adapter was given during the workload, if that used RDMA.
	ClientWork *verbs.Work `json:"client_work,omitempty"`
	NodeWork   *verbs.Work `json:"node_work,omitempty"`
}

// Run loads the records and runs the workloads. It fails at the first error or wrong value.
func Run(ctx context.Context, c Config) (*Report, error) {
	switch {
	case c.Records < 1 || c.Records > maxRecords || c.Ops < 1 || c.Ops > maxRecords:
		return nil, fmt.Errorf("--records and --ops must be from 1 to %d", maxRecords)
	case c.ValueSize < minValueSize || c.ValueSize > client.MaxValueSize:
		return nil, fmt.Errorf("--value-size must be from %d to %d", minValueSize, client.MaxValueSize)
	}
	if err := checkCallers(c.Callers); err != nil {
		return nil, err
	}
	report := &Report{Records: c.Records, KeySize: KeySize, ValueSize: c.ValueSize, Callers: c.Callers, Workloads: []Result{}}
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

func checkCallers(callers int) error {
	if callers < 1 || callers > 10_000 {
		return errors.New("--callers must be from 1 to 10000")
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

func (c *Config) run(ctx context.Context, w Workload) (result Result, err error) {
	trace := w.Trace(c.Records, c.Ops, c.Seed)
	db, err := c.Dial(ctx)
	if err != nil {
		return result, err
	}
	defer func() { _ = db.Close() }()
	var nodesBefore verbs.Work
	counted := false
	if c.NodeWork != nil {
		nodesBefore, counted = c.NodeWork(ctx)
	}
	before := verbs.WorkDone()
	result.Timing, err = c.Play(ctx, Hydra{db}, trace, 0)
	result.Workload, result.Client = w.String(), db.Stats()
	if work := verbs.WorkDone().Add(before, -1); work.Requests > 0 {
		result.ClientWork = &work
		if counted {
			if after, ok := c.NodeWork(ctx); ok {
				result.NodeWork = new(after.Add(nodesBefore, -1))
			}
		}
	}
	if reads := result.Client.Reads; reads.Total() > 0 {
		result.OneSidedShare = float64(reads.OneSided()) / float64(reads.Total())
		result.PointerShare = float64(reads.Pointer) / float64(reads.Total())
	}
	return result, err
}
