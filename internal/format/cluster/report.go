package cluster

import "github.com/hydradb/hydradb/internal/format/record"

// Report is what a copy tells SWAT. It changes only when SWAT has something to do, and counts only in its epoch.
type Report struct {
	Shard ShardID `json:"shard"`
	Epoch uint32  `json:"epoch"`

	// During an election, once the copy has fenced the old primary:

	// End is where the copy's log ends.
	End record.Position `json:"end,string,omitempty"`
	// Void means that the copy holds only part of a snapshot.
	Void bool `json:"void,omitempty"`
	// Behind means that the copy lacks a record that had landed in its ring, and so may be committed.
	Behind bool `json:"behind,omitempty"`

	// From a secondary:

	// PrimaryLost accuses the primary: its link has broken, or it has been silent for too long.
	PrimaryLost bool `json:"primary_lost,omitempty"`

	// From the primary:

	// Serving means that the primary has waited out all earlier leases, and answers clients.
	Serving bool `json:"serving,omitempty"`
	// Stored means that every disk which the primary waits for has the start of the epoch.
	Stored bool `json:"stored,omitempty"`
	// Exhausted asks for a new epoch, before the numbers of this one run out.
	Exhausted bool `json:"exhausted,omitempty"`
	// Pruned means that the keys which a split gave away have been deleted.
	Pruned bool `json:"pruned,omitempty"`
	// Want is the in-sync set that the primary asks for. It is nil if the primary asks for nothing.
	Want []Member `json:"want,omitempty"`
	// WantTwins are the twins that it asks to have counted as in sync.
	WantTwins []Member `json:"want_twins,omitempty"`
	// Version is that of the configuration which Want is meant to change.
	Version int32 `json:"version,omitempty"`
	// Heirs are the copies in sync that the primary offers to hand over to, since their disks are better than its own.
	Heirs []string `json:"heirs,omitempty"`
}

// Reports are all reports of one run of a node.
type Reports struct {
	Incarnation uint64   `json:"incarnation,string"`
	Shards      []Report `json:"shards"` // sorted by id
	// DiskState is published in the node's registration, where every process sees it.
	DiskState DiskState `json:"-"`
}
