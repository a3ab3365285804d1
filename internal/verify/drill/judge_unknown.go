package drill

import (
	"fmt"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/verify/history"
)

// goWriters is how many writes the Go clients have under way at most: the writers', the varied one, the ledger's and
// one of the fault itself.
const goWriters = writers + 3

// gatewayTimeout is how long a gateway tries a command, as docs/redis.md states it.
const gatewayTimeout = 30 * time.Second

const stillOpen = time.Duration(math.MaxInt64)

// excuses are the reasons for which a write's outcome may be unknown. Each covers the writes that were under way at one
// moment. A fault that hurts no node, or stops one at a time, has none.
type excuses struct {
	goClient, gateway allowance
	hurt              map[string]bool // nodes, since the cluster was last healed
}

// allowance is so many unknown outcomes, of writes that overlap some spans.
type allowance struct {
	spans []history.Span
	limit int
}

func (a *allowance) grant(writes int) {
	a.spans = append(a.spans, history.Span{From: now(), To: stillOpen})
	a.limit += writes
}

func (a *allowance) closeSpans() {
	for i := range a.spans {
		a.spans[i].To = min(a.spans[i].To, now())
	}
}

// loseGateway excuses the commands on the connection to one node.
func (e *excuses) loseGateway() { e.gateway.grant(pipelineDepth) }

// loseNode notes that a node is out. With one, a retry finds out what has become of a write. With two, it is refused.
func (e *excuses) loseNode(name string, gateways int) {
	if e.hurt == nil {
		e.hurt = map[string]bool{}
	}
	e.hurt[name] = true
	if len(e.hurt) > 1 {
		e.refuseWrites(gateways)
	}
}

// refuseWrites excuses all writes that are under way when the shard begins to refuse them.
func (e *excuses) refuseWrites(gateways int) {
	e.goClient.grant(goWriters)
	e.gateway.grant(gateways * pipelineDepth)
}

func (e *excuses) healed(gateways int) {
	// Unlike the drill's Go clients, a gateway gives up on a write before the drill gives up on the fault.
	for _, span := range e.gateway.spans {
		if span.To == stillOpen {
			e.gateway.limit += gateways * pipelineDepth * int((now()-span.From)/gatewayTimeout)
			break
		}
	}
	e.goClient.closeSpans()
	e.gateway.closeSpans()
	e.hurt = nil
}

func throughGateway(op *history.Op) bool { return op.Client >= firstGatewayClient }

func (e *excuses) check(ops []history.Op) error {
	var ofGoClient, ofGateways []history.Op
	for _, op := range ops {
		if op.Unknown && throughGateway(&op) {
			ofGateways = append(ofGateways, op)
		} else if op.Unknown {
			ofGoClient = append(ofGoClient, op)
		}
	}
	if err := history.BoundUnknown(ofGoClient, e.goClient.spans, e.goClient.limit); err != nil {
		return fmt.Errorf("with the Go client, %w", err)
	}
	if err := history.BoundUnknown(ofGateways, e.gateway.spans, e.gateway.limit); err != nil {
		return fmt.Errorf("through the gateways, %w", err)
	}
	return nil
}
