package wire

// ClockReport is what a node says of its wall clock. Times are in Unix milliseconds. Older releases send none.
type ClockReport struct {
	Wall int64 `json:"wall_ms"` // the host's clock
	// Agreed is the time that the node goes by, or 0 while it has yet to check its clock.
	Agreed int64 `json:"agreed_ms,omitempty"`
	// Confirmed means that Agreed goes back to a majority of at least two clocks.
	Confirmed bool `json:"confirmed,omitempty"`

	// The next three describe the node's last comparison of clocks.
	Peers    int   `json:"peers,omitempty"`     // how many clocks of others it has read
	Disputed bool  `json:"disputed,omitempty"`  // no majority of all the clocks agreed
	Offset   int64 `json:"offset_ms,omitempty"` // its clock less the median of the others'

	// Leads has an entry for each shard that has its primary on the node, unless the lead is 0.
	Leads []ClockLead `json:"leads,omitempty"`
}

// ClockLead says how far a shard's clock is ahead of the wall clock.
type ClockLead struct {
	Keyspace string `json:"keyspace"`
	Shard    uint32 `json:"shard"`
	Lead     int64  `json:"lead_ms"`
}

// Ignored reports whether the node has set its host's clock aside.
func (r ClockReport) Ignored() bool { return r.Agreed != 0 && r.Agreed != r.Wall }

// Skew returns by how many milliseconds the host's clock is ahead: of the time that the node goes by if that is
// another, and else of its peers' clocks.
func (r ClockReport) Skew() int64 {
	if r.Ignored() {
		return r.Wall - r.Agreed
	}
	return r.Offset
}
