package replica

import (
	"cmp"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// About so many bytes of the log, and of items, go into one reply.
const (
	dumpLogBytes  = 2 << 20
	dumpItemBytes = 256 << 10
)

// dump serves a backup as a snapshot serves a secondary, but keeps no state, so any primary can go on with it.
func (r *Replica) dump(now clock.Instant, req *wire.Request) {
	reply := &r.reply
	cursor := uint32(req.A)
	ok := false
	reply.Value, reply.Version, ok = r.Tail(now, nil, cmp.Or(record.Position(req.Number), r.Applied()), dumpLogBytes)
	switch {
	case !ok:
		reply.Status = wire.Unmet
	case reply.Version != r.Applied() || len(reply.Value) >= dumpLogBytes:
		reply.Recalled = true
	default:
		reply.Value, cursor = r.Store.AppendItems(reply.Value, cursor, dumpItemBytes)
	}
	reply.Result = int64(cursor)
	record.ShiftExpiries(reply.Value, -r.Store.ClockLead().Milliseconds())
}
