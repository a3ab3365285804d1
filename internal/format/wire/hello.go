package wire

import (
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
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
	ForStats       Purpose = "stats"  // the node's own counts
	ForPlacement   Purpose = "placement"
	ForCreate      Purpose = "create"
	ForAlter       Purpose = "alter" // the settings that can change, unless they are 0, and the pins; "" unpins
	ForDrop        Purpose = "drop"
	ForRecover     Purpose = "recover"      // accept the loss of data in the keyspace's shards that do not serve
	ForAddToken    Purpose = "add_token"    // the one in Keyspace
	ForRevokeToken Purpose = "revoke_token" // likewise, by its name
	ForVerify      Purpose = "verify"       // a step in comparing the copies of a shard
	ForRepair      Purpose = "repair"       // replace the node's copy of a shard
)

// Hello opens a handshake with a node.
type Hello struct {
	Purpose   Purpose `json:"purpose"`
	Token     string  `json:"token,omitempty"`
	ClusterID string  `json:"cluster_id,omitempty"` // if the caller knows it
	// its name, its id if known, and for ForCreate its settings
	Keyspace *cluster.Keyspace `json:"keyspace,omitempty"`
	Gateway  bool              `json:"gateway,omitempty"` // see Caller
	Stream   *Stream           `json:"stream,omitempty"`
	Order    *Order            `json:"order,omitempty"`            // for ForPlacement
	KnownMap uint64            `json:"known_map,omitempty,string"` // the Map of the last answer
	Verify   *VerifyRequest    `json:"verify,omitempty"`
	Repair   *RepairRequest    `json:"repair,omitempty"`
}

// Order changes where copies go. What is zero stays as it is.
type Order struct {
	Drain     string        `json:"drain,omitempty"`
	Remove    string        `json:"remove,omitempty"` // a node that holds nothing
	Admit     string        `json:"admit,omitempty"`  // undoes either
	Paused    *bool         `json:"paused,omitempty"`
	Together  *bool         `json:"together,omitempty"`
	Moves     int           `json:"moves,omitempty"`
	Rate      uint64        `json:"rate,omitempty"`
	DeadAfter time.Duration `json:"dead_after_ns,omitempty"`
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
	// Under direct SET, Writer names the connection in locks, which it may take if its provider is among the bits of
	// WriteOver, a set of verbs.Provider. A blind one can reach no memory.
	Writer    uint32        `json:"writer,omitempty"`
	WriteOver uint8         `json:"write_over,omitempty"`
	Blind     bool          `json:"blind,omitempty"`
	View      *cluster.View `json:"view,omitempty"`
	// a digest of the view, which is left out if the caller knows it
	Map uint64 `json:"map,omitempty,string"`

	Connections map[string]uint64 `json:"connections,omitempty"` // accepted since its start, by provider
	Work        Work              `json:"work,omitzero"`
	Stats       *Stats            `json:"stats,omitempty"`
	Problem     string            `json:"problem,omitempty"` // one that takes an operator
	Clock       ClockReport       `json:"clock,omitzero"`
	Host        HostReport        `json:"host,omitzero"`

	Verify    *VerifyState `json:"verify,omitempty"`
	Repairing bool         `json:"repairing,omitempty"`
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
	CodeDenied     = "denied"
	// CodeOtherCluster means that the node belongs to another cluster than the caller has known at its address.
	CodeOtherCluster = "other_cluster"
)

func (r *Refusal) Error() string { return r.Message }

// Refused reports whether err is a refusal with that code.
func Refused(err error, code string) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && refusal.Code == code
}

// UnknownPurpose reports whether err comes from a node whose release does not have the purpose.
// That refusal has no code, so its words must stay as they are.
func UnknownPurpose(err error) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && strings.HasPrefix(refusal.Message, "this node does not know the purpose")
}

// JSON encodes one of this project's plain structs, which cannot fail.
func JSON(v any) []byte {
	b, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return b
}

// OtherCluster reports whether err comes from a node of another cluster than the hello named. Nodes of the first
// release say so without a code.
func OtherCluster(err error) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok || refusal.Code != "" {
		return Refused(err, CodeOtherCluster)
	}
	return strings.HasSuffix(refusal.Message, " belongs to another cluster: check the address")
}

// Work is what a node has given to its RDMA adapters. It converts to and from verbs.Work.
type Work struct {
	Posts     int64 `json:"posts"`
	Requests  int64 `json:"requests"`
	Signalled int64 `json:"signalled"`
	Inline    int64 `json:"inline"`
	CgoCalls  int64 `json:"cgo_calls"`
}
