package client

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/hydradb/hydradb/internal/wire"
)

// Usage describes a keyspace, as the sum over its primaries. The counts of events start anew with a node.
type Usage struct {
	Items         int64 `json:"items"`          // expired ones too, until they are swept
	Expiring      int64 `json:"expiring"`       // items that have an expiry
	DataBytes     int64 `json:"data_bytes"`     // their keys and values
	UsedBytes     int64 `json:"used_bytes"`     // what counts against the limit
	LeasedBytes   int64 `json:"leased_bytes"`   // dead items that are still leased
	ResidentBytes int64 `json:"resident_bytes"` // all that it has taken from the system
	LimitBytes    int64 `json:"limit_bytes"`

	Evictions     uint64 `json:"evictions"`
	LeaseBreaches uint64 `json:"lease_breaches"` // memory that was reused, at the limit, while it was leased
	MovedItems    uint64 `json:"moved_items"`    // to give memory back
	ReportedKeys  uint64 `json:"reported_keys"`  // taken from access reports
}

// Usage asks each shard in turn.
func (c *Client) Usage(ctx context.Context) (sum Usage, err error) {
	for _, r := range c.table.Load().routes {
		reply, err := c.doAt(ctx, &wire.Request{Op: wire.OpUsage}, uint64(r.shard.First)<<32, nil)
		if err != nil {
			return Usage{}, err
		}
		var u wire.Usage
		if err := json.Unmarshal(reply.Value, &u); err != nil {
			return Usage{}, fmt.Errorf("shard %d sent malformed counts: %w", r.shard.ID.Index, err)
		}
		sum = Usage{
			sum.Items + u.Items, sum.Expiring + u.Expiring, sum.DataBytes + u.DataBytes, sum.UsedBytes + u.UsedBytes,
			sum.LeasedBytes + u.LeasedBytes, sum.ResidentBytes + u.ResidentBytes, sum.LimitBytes + u.LimitBytes,
			sum.Evictions + u.Evictions, sum.LeaseBreaches + u.LeaseBreaches, sum.MovedItems + u.MovedItems, sum.ReportedKeys + u.ReportedKeys,
		}
	}
	return sum, nil
}
