package driver

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

const quorumCopies = 3

func (c *Client) startQuorumReads() error {
	switch k, bound := c.table.Load().keyspace, c.settings.Staleness; {
	case k.Copies != quorumCopies:
		return fmt.Errorf("%w: quorum reads take two of three copies, and %q has %d: leave the option out, or see `hydractl keyspace set`",
			ErrInvalid, k.Name, k.Copies)
	case bound < k.Lease || bound > time.Hour:
		return fmt.Errorf("%w: quorum reads that are stale by %v: give from %v, the keyspace's lease, to an hour", ErrInvalid, bound, k.Lease)
	}
	c.tasks.Go(c.followCopies)
	return nil
}

// routeToCopies keeps the old routes, with their windows, across elections: a copy's age holds whoever leads.
func (t *table) routeToCopies(old *table, view *cluster.View) {
	var known map[cluster.ShardID][]*route
	if old != nil {
		known = old.copies
	}
	t.copies = map[cluster.ShardID][]*route{}
	for _, shard := range view.Shards {
		var routes []*route
		for _, name := range shard.Copies {
			node := view.Node(name)
			if node == nil {
				continue
			}
			r := newRoute(&retry.Route{Shard: shard, Node: *node})
			if i := slices.IndexFunc(known[shard.ID], func(k *route) bool { return k.node.Member == node.Member && k.shard.Last == shard.Last }); i >= 0 {
				r = known[shard.ID][i]
			}
			if name == shard.Primary {
				routes = slices.Insert(routes, 0, r)
			} else {
				routes = append(routes, r)
			}
		}
		t.copies[shard.ID] = routes
	}
	for id, routes := range known {
		for _, r := range routes {
			if !slices.Contains(t.copies[id], r) {
				r.retire()
			}
		}
	}
}

// followCopies keeps the way to every copy open, also before a read, since the first may come in a failover.
func (c *Client) followCopies() {
	for idle := 0; ; idle++ {
		t := c.table.Load()
		for _, routes := range t.copies {
			if len(routes) < t.keyspace.Copies {
				cpu.Wake(c.mapWanted)
			}
			for _, r := range routes {
				c.inBackground(r, func() {
					if !c.followCopy(r) {
						cpu.Wake(c.mapWanted)
					}
				})
			}
		}
		select {
		case <-c.ctx.Done():
			return
		case <-time.After(t.keyspace.Lease / 3):
		}
		if len(c.copiesWanted) > 0 || idle >= leaseRounds {
			select {
			case <-c.ctx.Done():
			case <-c.copiesWanted:
				idle = 0
			case <-time.After(c.settings.Staleness / 8):
			}
		}
	}
}

// followCopy reports whether the copy is there, and fresh enough.
func (c *Client) followCopy(r *route) bool {
	n := r.conn.Load()
	if n == nil || n.Err() != nil {
		d := c.dial(r.node.Addr)
		<-d.done
		n, _ = r.connect(d)
		if n == nil {
			return false
		}
	}
	r.opening.Lock()
	defer r.opening.Unlock()
	for _, op := range []wire.Op{wire.OpLease, wire.OpLayout} {
		reply, sent, ok := c.askOnce(c.ctx, r, n, c.ofAnyCopy(wire.Request{Op: op, B: int64(r.shard.Last)}))
		if !ok {
			return false
		}
		reply.Clock -= reply.Lease.Milliseconds() // an expiry may be as late to show as a write
		w := r.window.Load()
		w.extend(n, sent, &reply.Grant)
		if op == wire.OpLayout {
			c.openWindow(r, n, &reply, sent)
		} else if w.matches(n, &reply.Grant) || !c.readsOneSidedly(n) {
			break
		}
	}
	if w := r.window.Load(); w != nil {
		for _, s := range slices.Concat(w.index, w.data) {
			s.attach(w)
		}
	}
	return true
}

func (c *Client) ofAnyCopy(req wire.Request) wire.Request {
	req.Flags = req.Flags | wire.AnyCopy
	req.Cost = uint32(c.settings.Staleness.Milliseconds())
	return req
}
