package wire

import (
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
)

// Stats are what a node knows of its own work.
type Stats struct {
	Copies    []CopyStats `json:"copies"`
	Elections []Election  `json:"elections"` // the latest that it has seen, in order
	Failovers uint64      `json:"failovers"` // that it has seen since its start
	Handovers uint64      `json:"handovers"`
	Clients   int         `json:"clients"`

	DiskState cluster.DiskState `json:"disk_state,omitempty"`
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
}

// Counts are the requests that a copy has served as primary.
type Counts struct {
	Writes        uint64 `json:"writes"` // with the direct SETs that clients tell of
	MessageReads  uint64 `json:"message_reads"`
	Misses        uint64 `json:"misses"`          // of those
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
