package worker

import (
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

var (
	errNoCopy   = errors.New("it has no copy of the shard")
	errStopping = errors.New("the node is stopping")
)

// Owners tells any goroutine which worker owns each copy. It is made before the [Pool], since the data folder needs it
// for checkpoints, and is opened first. The zero value has no copies.
//
// A table is published after the jobs that create its new copies have been posted. So a job that is sent to a copy's
// owner finds the copy there, unless that has been dropped meanwhile.
type Owners struct {
	// published is nil or never changes. Pool.LoadCopies stores the first, and Pool.Follow the others.
	published atomic.Pointer[ownerTable]
}

type ownerTable map[cluster.ShardID]*worker

// table returns the published table, which must not be changed.
func (o *Owners) table() ownerTable {
	if table := o.published.Load(); table != nil {
		return *table
	}
	return nil
}

// draft returns a copy of the table, to be changed and then published.
func (o *Owners) draft() ownerTable {
	draft := ownerTable{}
	maps.Copy(draft, o.table())
	return draft
}

func (o *Owners) publish(table ownerTable) { o.published.Store(&table) }

// assign gives a copy to the worker that has the fewest of its keyspace, and among those to the worker that has the
// fewest of all.
func (t ownerTable) assign(id cluster.ShardID, workers []*worker) *worker {
	load := map[*worker]int{}
	for other, w := range t {
		load[w]++
		if other.Keyspace == id.Keyspace {
			load[w] += len(t) // which outweighs all the copies of other keyspaces
		}
	}
	t[id] = slices.MinFunc(workers, func(a, b *worker) int { return load[a] - load[b] })
	return t[id]
}

// withCopy has the worker that owns a copy run found, and then step the copy. If there is no such copy, missing runs
// instead, on any goroutine. It does not wait for the worker.
func (o *Owners) withCopy(id cluster.ShardID, found func(clock.Instant, *HostedCopy), missing func()) {
	w := o.table()[id]
	if w == nil {
		missing()
		return
	}
	w.inbox.post(func(now clock.Instant) {
		c := w.copies.find(id)
		if c == nil {
			missing()
			return
		}
		c.stepSoon()
		found(now, c)
	})
}

// Ask has the worker that owns a copy answer a question about it, and waits for that. It fails if the node has no such
// copy, or has begun to stop. The question may change the copy, but must not wait.
func Ask[T any](p *Pool, id cluster.ShardID, question func(clock.Instant, *HostedCopy) (T, error)) (T, error) {
	type answer struct {
		value T
		err   error
	}
	answers := make(chan answer, 1)
	found := func(now clock.Instant, c *HostedCopy) {
		if p.shared.ctx.Err() == nil {
			value, err := question(now, c)
			answers <- answer{value: value, err: err}
		}
	}
	missing := func() { answers <- answer{err: errNoCopy} }
	p.shared.Owners.withCopy(id, found, missing)

	select {
	case a := <-answers:
		return a.value, a.err
	case <-p.shared.ctx.Done():
		var none T
		return none, errStopping
	}
}
