package wire

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/ring"
	"github.com/hydradb/hydradb/verbs"
)

// MaxLanes bounds the workers of a node.
const MaxLanes = 256

// Purpose says why a peer has called a node.
type Purpose string

// The purposes. The first two set up a connection; the others are answered in the handshake.
const (
	ForData        Purpose = "data"
	ForReplication Purpose = "replication"
	ForMap         Purpose = "map"    // the view, cut down to one keyspace
	ForStatus      Purpose = "status" // the whole view
	ForCreate      Purpose = "create"
	ForDrop        Purpose = "drop"
	ForRecover     Purpose = "recover" // accept the loss of data in the keyspace's shards that do not serve
)

// Hello opens a handshake with a node.
type Hello struct {
	Purpose   Purpose           `json:"purpose"`
	ClusterID string            `json:"cluster_id,omitempty"` // if the caller knows it
	Keyspace  *cluster.Keyspace `json:"keyspace,omitempty"`   // its name, its id if known, and for ForCreate its settings
	Stream    *Stream           `json:"stream,omitempty"`
}

// Stream names the log that a primary wants to send.
type Stream struct {
	Shard cluster.ShardID `json:"shard"`
	Epoch uint32          `json:"epoch"`
	From  cluster.Member  `json:"from"`
	To    cluster.Member  `json:"to"`
}

// Welcome is a node's answer to a hello.
type Welcome struct {
	Refusal *Refusal       `json:"refusal,omitempty"`
	Node    cluster.Member `json:"node"`
	Lanes   int            `json:"lanes,omitempty"` // pairs of rings on a data connection: one for each worker
	View    *cluster.View  `json:"view,omitempty"`

	Connections map[string]uint64 `json:"connections,omitempty"` // accepted since its start, by provider
	Problem     string            `json:"problem,omitempty"`     // one that takes an operator
}

// Refusal is a node's no, with cause and remedy.
type Refusal struct {
	Code    string `json:"code,omitempty"`
	Message string `json:"message"`
}

// The codes of refusals that callers act on.
const (
	CodeNoKeyspace = "no_keyspace"
	CodeExists     = "exists"
	CodeStarting   = "starting"
	CodeLimit      = "limit"
)

func (r *Refusal) Error() string { return r.Message }

// Refused reports whether err is a refusal with that code.
func Refused(err error, code string) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && refusal.Code == code
}

// Ask puts a question to the node at addr.
func Ask(ctx context.Context, addr string, hello Hello) (*Welcome, error) {
	reply, err := verbs.Ask(ctx, addr, JSON(hello))
	if err != nil {
		return nil, err
	}
	return parseWelcome(addr, reply)
}

// Connect sets up a connection to the node at addr, with the channels that specs asks for.
func Connect(ctx context.Context, domain *verbs.Domain, addr string, provider verbs.Provider, hello Hello,
	specs func(*Welcome) []ring.Spec,
) (*verbs.Conn, []*ring.Channel, error) {
	conn, welcome, err := dial(ctx, domain, addr, provider, hello)
	if err != nil {
		return nil, nil, err
	}
	channels, err := ring.Open(ctx, conn, specs(welcome)...)
	if err == nil {
		return conn, channels, nil
	}
	conn.Close()
	if provider == verbs.Auto && conn.Provider() == verbs.RDMA { // most likely one end cannot pin its rings
		if conn, channels, fallbackErr := Connect(ctx, domain, addr, verbs.TCP, hello, specs); fallbackErr == nil {
			return conn, channels, nil
		}
	}
	return nil, nil, fmt.Errorf("%s: set up rings over %s: %w", addr, conn.Provider(), err)
}

func dial(ctx context.Context, domain *verbs.Domain, addr string, provider verbs.Provider, hello Hello) (*verbs.Conn, *Welcome, error) {
	conn, reply, err := domain.Dial(ctx, addr, provider, JSON(hello))
	if declined, ok := errors.AsType[*verbs.DeclinedError](err); ok {
		if _, refusal := parseWelcome(addr, declined.Reply); refusal != nil {
			err = refusal
		}
	}
	if err != nil {
		return nil, nil, err
	}
	welcome, err := parseWelcome(addr, reply)
	if err != nil {
		conn.Close()
		return nil, nil, err
	}
	return conn, welcome, nil
}

func parseWelcome(addr string, reply []byte) (*Welcome, error) {
	var welcome Welcome
	if json.Unmarshal(reply, &welcome) != nil || welcome.Lanes < 0 || welcome.Lanes > MaxLanes {
		return nil, fmt.Errorf("%s: %w: it answered %.200q", addr, verbs.ErrProtocol, reply)
	}
	if welcome.Refusal != nil {
		return nil, welcome.Refusal
	}
	return &welcome, nil
}

// JSON encodes one of this project's plain structs, which cannot fail.
func JSON(v any) []byte {
	b, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return b
}
