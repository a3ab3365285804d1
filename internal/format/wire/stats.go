package wire

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// Stats are what a node knows of its own work.
type Stats struct {
	Copies    []CopyStats `json:"copies"`
	Elections []Election  `json:"elections"` // the latest that it has seen, in order
	Failovers uint64      `json:"failovers"` // that it has seen since its start
	Handovers uint64      `json:"handovers"`
	Clients   int         `json:"clients"`

	DiskState cluster.DiskState `json:"disk_state,omitempty"`
	// StuckWorkers have not answered in time, so their copies are missing from Copies.
	StuckWorkers []int `json:"stuck_workers,omitempty"`
}

// CopyStats describes one copy on a node.
type CopyStats struct {
	Keyspace string `json:"keyspace"`
	Shard    uint32 `json:"shard"`
	Worker   int    `json:"worker"`
	Primary  bool   `json:"primary"`
	Serving  bool   `json:"serving"`
	Applied  string `json:"applied"`
	Usage
	Counts
	// Lags holds, for each secondary that follows the log, the records that it has yet to confirm.
	Lags map[string]uint64 `json:"lags,omitempty"`
	Health
}

// Health tells whether a copy does its work. Nodes of the first release send none of it, so the zero value is healthy.
type Health struct {
	// InSync is the size of the in-sync set, and Handover whether one is under way, as far as the copy knows.
	InSync   int  `json:"in_sync,omitempty"`
	Handover bool `json:"handover,omitempty"`
	// Fault is what keeps the copy from applying or storing records.
	Fault string `json:"fault,omitempty"`

	// The rest describes a primary that holds its serving lease.

	// Refusal is why it would answer a write with an error.
	Refusal string `json:"refusal,omitempty"`
	// Congested means that it would tell a writer to wait, and Backlog that it has logged writes which are not visible
	// yet. Under load both come and go. They mean trouble only while Applied stands still.
	Congested bool `json:"congested,omitempty"`
	Backlog   bool `json:"backlog,omitempty"`
}

// Counts are the requests that a copy has served as primary.
type Counts struct {
	Writes        uint64 `json:"writes"` // with the direct SETs that clients tell of
	MessageReads  uint64 `json:"message_reads"`
	Misses        uint64 `json:"misses"`          // among MessageReads
	OneSidedReads uint64 `json:"one_sided_reads"` // as clients tell, of the whole keyspace; all are hits
}

// Election is a change of a shard's primary.
type Election struct {
	At       time.Time `json:"at"`
	Keyspace string    `json:"keyspace"`
	Shard    uint32    `json:"shard"`
	Epoch    uint32    `json:"epoch"`
	From     string    `json:"from"`
	To       string    `json:"to"`
	Reason   string    `json:"reason"`
	Planned  bool      `json:"planned"`
}
