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

// overviewCache holds the overview that was made last.
type overviewCache struct {
	node Node

	// mu guards all that follows. It is held while the nodes are asked, so that other requests wait for those answers.
	mu   sync.Mutex
	last Overview
	made time.Time
}

func (c *overviewCache) latest(ctx context.Context) (any, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.made) > freshFor {
		began := time.Now()
		// The answers are for other requests too, so they must not end with this one.
		survey := health.Measure(context.WithoutCancel(ctx), c.node.Caller, c.node.View())
		c.last = summarize(began, survey)
		c.made = time.Now()
	}
	return c.last, nil
}

func summarize(at time.Time, survey *health.Survey) Overview {
	status := survey.Status()
	status.Judge(survey.View.Standalone)

	copies := map[string][]wire.CopyStats{}
	var elections []wire.Election
	for _, answer := range survey.Answers {
		if answer.Stats != nil {
			copies[answer.Node.Node] = answer.Stats.Copies
			elections = append(elections, answer.Stats.Elections...)
		}
	}
	return Overview{
		At:        at,
		Status:    status,
		Keyspaces: survey.View.Catalog.Public().Keyspaces,
		Copies:    copies,
		Elections: mergeElections(elections),
	}
}

// mergeElections returns the latest of the elections that the nodes have seen, each once, with the time at which it
// was first seen. One node's list would not do: a node that has restarted or was frozen has missed some, or has seen
// them late.
func mergeElections(seen []wire.Election) []wire.Election {
	type electionID struct {
		keyspace string
		shard    uint32
		epoch    uint32
	}
	firstSeen := map[electionID]wire.Election{}
	for _, election := range seen {
		id := electionID{keyspace: election.Keyspace, shard: election.Shard, epoch: election.Epoch}
		first, known := firstSeen[id]
		if !known || election.At.Before(first.At) {
			firstSeen[id] = election
		}
	}

	merged := []wire.Election{} // a list in JSON, even if it is empty
	for _, election := range firstSeen {
		merged = append(merged, election)
	}
	slices.SortFunc(merged, func(a, b wire.Election) int { return b.At.Compare(a.At) })
	return merged[:min(len(merged), shownElections)]
}
