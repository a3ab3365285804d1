// Package health asks a cluster's nodes how they are, and judges the whole by their answers.
//
// [Probe] and [Measure] take a [Survey], and [Survey.Status] turns that into the report which `hydractl cluster status`
// prints and a node's page shows. Start reading in status.go. The other files each add one subject to the report.
package health

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// ProbeTimeout is how long a node may take to answer before it counts as down.
const ProbeTimeout = 2 * time.Second

// Survey is what some nodes said at one time.
type Survey struct {
	Caller  transport.Caller
	View    *cluster.View            // the most recent of theirs, or nil
	Answers map[string]*wire.Welcome // by address
	Err     error                    // of the others
}

// Probe asks the nodes at some addresses for their views, all at once.
func Probe(ctx context.Context, caller transport.Caller, addrs []string) *Survey {
	return probe(ctx, caller, addrs, wire.ForStatus)
}

// Measure asks the nodes of a view for their stats.
func Measure(ctx context.Context, caller transport.Caller, view *cluster.View) *Survey {
	var addrs []string
	for _, node := range view.Nodes {
		addrs = append(addrs, node.Addr)
	}
	s := probe(ctx, caller, addrs, wire.ForStats)
	s.View = view
	return s
}

func probe(ctx context.Context, caller transport.Caller, addrs []string, purpose wire.Purpose) *Survey {
	ctx, cancel := context.WithTimeout(ctx, ProbeTimeout)
	defer cancel()
	s := &Survey{Caller: caller, Answers: map[string]*wire.Welcome{}}
	var mu sync.Mutex
	var asks sync.WaitGroup
	for _, addr := range addrs {
		asks.Go(func() {
			welcome, err := caller.Ask(ctx, addr, wire.Hello{Purpose: purpose})
			mu.Lock()
			defer mu.Unlock()
			if err != nil || (welcome.View == nil && purpose == wire.ForStatus) {
				s.Err = errors.Join(s.Err, err)
				return
			}
			s.Answers[addr] = welcome
			if s.View == nil || age(welcome.View) > age(s.View) {
				s.View = welcome.View
			}
		})
	}
	asks.Wait()
	return s
}

// age grows with each change of a view, other than a departure.
func age(view *cluster.View) (age int64) {
	for i := range view.Shards {
		age += int64(view.Shards[i].Version) + 1
	}
	return age + int64(view.Catalog.Revision)<<32 + int64(len(view.Nodes))
}

// Widen probes the nodes that the view names, but for those at the given addresses.
func (s *Survey) Widen(ctx context.Context, except []string) {
	if s.View == nil {
		return
	}
	var others []string
	for _, node := range s.View.Nodes {
		if !slices.Contains(except, node.Addr) {
			others = append(others, node.Addr)
		}
	}
	maps.Copy(s.Answers, Probe(ctx, s.Caller, others).Answers)
}

// All reports whether a node has answered, and the view of each that has satisfies holds.
func (s *Survey) All(holds func(*cluster.View) bool) bool {
	for _, welcome := range s.Answers {
		if !holds(welcome.View) {
			return false
		}
	}
	return len(s.Answers) > 0
}
