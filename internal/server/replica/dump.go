package replica

import (
	"cmp"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// One reply has about this many bytes of the log, and this many of items.
const (
	dumpLogBytes  = 2 << 20
	dumpItemBytes = 256 << 10
)

// dump serves a backup as a snapshot serves a secondary: first the records since the last reply, and then more items.
// The client keeps the position and the cursor, so any primary can go on with the backup. See [wire.NewDump].
func (r *Replica) dump(now clock.Instant, req *wire.Request, reply *wire.Reply) {
	cursor := req.Cursor()
	after := cmp.Or(req.DumpAfter(), r.Applied())
	records, reached, inLog := r.Tail(now, nil, after, dumpLogBytes)
	switch {
	case !inLog:
		reply.Status = wire.Unmet
	case reached != r.Applied() || len(records) >= dumpLogBytes:
		reply.Recalled = true // items must wait, or older records could follow them
	default:
		records, cursor = r.Store.AppendItems(records, cursor, dumpItemBytes)
	}
	record.ShiftExpiries(records, -r.Store.ClockLead().Milliseconds())
	reply.Value = records
	reply.Version = reached
	reply.Result = int64(cursor)
}
