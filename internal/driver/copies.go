package driver

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// idleRoundsPerStaleness is how many rounds the copyFollower makes in the time of the staleness bound, while the
// client does not read.
const idleRoundsPerStaleness = 8

// copyFollower keeps a connection to every copy of every shard, with its memory attached and its lease renewed. It
// does so before any read, since the first quorum read may come in the middle of a failover.
type copyFollower struct {
	tasks     *taskGroup
	router    *router
	dialer    *dialer
	messenger *messenger
	leases    *leaseKeeper
	staleness time.Duration

	// wanted tells run that there has been a quorum read.
	wanted chan struct{}
}

// noteRead keeps the rounds at their full pace for a while.
func (f *copyFollower) noteRead() { cpu.Wake(f.wanted) }

// run goes over the copies in rounds, until the client is closed. It slows down while nothing is read.
func (f *copyFollower) run() {
	closed := f.tasks.ctx.Done()
	for idleRounds := 0; ; idleRounds++ {
		t := f.router.current()
		f.round(t)
		select {
		case <-closed:
			return
		case <-time.After(t.keyspace.Lease / roundsPerLease):
		}
		if len(f.wanted) == 0 && idleRounds < renewRounds {
			continue
		}
		select {
		case <-closed:
		case <-f.wanted:
			idleRounds = 0
		case <-time.After(f.staleness / idleRoundsPerStaleness):
		}
	}
}

// round starts a task for each copy. A copy that is missing or stale may have moved, so it has the map fetched.
func (f *copyFollower) round(t *routeTable) {
	for _, routes := range t.copies {
		if len(routes) < t.keyspace.Copies {
			f.router.requestRefresh()
		}
		for _, r := range routes {
			f.leases.maybeStartTask(r, func() {
				usable := f.follow(r)
				if !usable {
					f.router.requestRefresh()
				}
			})
		}
	}
}

// follow renews the lease of one copy, and opens its memory if need be. It reports whether the copy is there, and
// fresh enough.
func (f *copyFollower) follow(r *route) (usable bool) {
	conn := f.connect(r)
	if conn == nil {
		return false
	}
	r.opening.Lock()
	defer r.opening.Unlock()

	reply, _, ok := f.askForGrant(r, conn, wire.NewLease(wire.OneSidedCounts{}))
	if !ok {
		return false
	}
	if conn.readsOneSidedly && !r.memory.Load().matches(conn, &reply.Grant) {
		reply, sent, ok := f.askForGrant(r, conn, wire.NewLayout())
		if !ok {
			return false
		}
		f.leases.openMemory(r, conn, &reply, sent)
	}
	if memory := r.memory.Load(); memory != nil {
		memory.attachAll()
	}
	return true
}

// connect returns the route's connection, and waits for a dial if need be. It returns nil if there is none to be had.
func (f *copyFollower) connect(r *route) *connection {
	if conn := r.liveConn(); conn != nil {
		return conn
	}
	d := f.dialer.dial(r.node.Addr)
	<-d.done
	conn, _ := r.adoptConn(d)
	return conn
}

// askForGrant sends an OpLease or an OpLayout that any copy may answer, and extends the route's lease by the reply.
func (f *copyFollower) askForGrant(
	r *route,
	conn *connection,
	req wire.Request,
) (reply wire.Reply, sent clock.Instant, ok bool) {
	req.AllowAnyCopy(f.staleness)
	req.RequireLastPlace(r.shard.Last)
	reply, sent, ok = f.messenger.askOnce(f.tasks.ctx, r, conn, req)
	if ok {
		// An expiry may be as late to show as a write, so the horizon is the copy's present, and not the lease's end.
		reply.Clock -= reply.Lease.Milliseconds()
		r.memory.Load().maybeExtendLease(conn, sent, &reply.Grant)
	}
	return reply, sent, ok
}
