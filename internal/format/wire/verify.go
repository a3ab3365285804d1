package wire

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/record"
)

// VerifyStep is a step in comparing the copies of a shard.
type VerifyStep string

// The steps, in their order.
const (
	VerifyBegin VerifyStep = "begin" // each copy starts to look out for the marker
	VerifyMark  VerifyStep = "mark"  // the primary logs the marker
	VerifyPoll  VerifyStep = "poll"  // each copy tells how far it is
	VerifyEnd   VerifyStep = "end"   // each copy forgets the verification
)

// VerifyRequest is the question of ForVerify.
type VerifyRequest struct {
	Step  VerifyStep      `json:"step"`
	Shard cluster.ShardID `json:"shard"`
	Epoch uint32          `json:"epoch"`
	Token int64           `json:"token,string"` // random, and not 0
	Scope digest.Scope    `json:"scope"`
	Disk  bool            `json:"disk,omitempty"`
	// Expiry is how long after its last poll the node gives the verification up.
	Expiry time.Duration `json:"expiry_ns"`
}

// VerifyState is the answer to VerifyPoll. A copy that cannot go on refuses instead.
type VerifyState struct {
	Done bool `json:"done,omitempty"`
	// Awaiting names what the copy has yet to get before it can work on, if anything.
	Awaiting string `json:"awaiting,omitempty"`

	Position record.Position `json:"position,string"` // of the marker
	Memory   *digest.Digest  `json:"memory,omitempty"`
	// When a verification of the disk is done, one of these three is set.
	Disk      *digest.Digest `json:"disk,omitempty"`
	Damage    string         `json:"damage,omitempty"`     // names a file that fails its checks
	DiskError string         `json:"disk_error,omitempty"` // any other reason why the disk was not read
}

// RepairRequest is the question of ForRepair. The answer tells whether the copy is being replaced.
type RepairRequest struct {
	Shard cluster.ShardID `json:"shard"`
	// Begin has a secondary replace its copy with that of Source, which must be its primary.
	Begin  bool   `json:"begin,omitempty"`
	Source string `json:"source,omitempty"`
}
