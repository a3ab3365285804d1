package web

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/health"
)

const (
	// freshFor lets any number of open pages share one round of questions.
	freshFor       = 500 * time.Millisecond
	shownElections = 20
)

// Overview is the whole cluster, as the page shows it.
type Overview struct {
	At        time.Time                   `json:"at"`
	Status    *health.Status              `json:"status"`
	Keyspaces []cluster.Keyspace          `json:"keyspaces"`
	Copies    map[string][]wire.CopyStats `json:"copies"`    // by node
	Elections []wire.Election             `json:"elections"` // the latest first
}

type overviews struct {
	Node
	mu   sync.Mutex
	last Overview
	made time.Time
}

func (o *overviews) latest(ctx context.Context) (any, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Since(o.made) > freshFor {
		o.last = summarize(time.Now(), health.Measure(context.WithoutCancel(ctx), o.Caller, o.View()))
		o.made = time.Now()
	}
	return o.last, nil
}

func summarize(at time.Time, survey *health.Survey) Overview {
	o := Overview{
		At: at, Status: survey.Status(), Keyspaces: survey.View.Catalog.Public().Keyspaces,
		Copies: map[string][]wire.CopyStats{}, Elections: []wire.Election{},
	}
	o.Status.Judge(survey.View.Standalone)
	type epoch struct {
		keyspace      string
		shard, number uint32
	}
	// A node that has restarted or was frozen has missed some elections, or has seen them late.
	first := map[epoch]wire.Election{}
	for _, answer := range survey.Answers {
		if answer.Stats == nil {
			continue
		}
		o.Copies[answer.Node.Node] = answer.Stats.Copies
		for _, e := range answer.Stats.Elections {
			if seen, known := first[epoch{keyspace: e.Keyspace, shard: e.Shard, number: e.Epoch}]; !known || e.At.Before(seen.At) {
				first[epoch{keyspace: e.Keyspace, shard: e.Shard, number: e.Epoch}] = e
			}
		}
	}
	for _, e := range first {
		o.Elections = append(o.Elections, e)
	}
	slices.SortFunc(o.Elections, func(a, b wire.Election) int { return b.At.Compare(a.At) })
	o.Elections = o.Elections[:min(len(o.Elections), shownElections)]
	return o
}
