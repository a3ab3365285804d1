package client

import (
	"context"
)

// Usage describes a keyspace, as the sum over its primaries. The counts of events start anew with a node.
type Usage struct {
	Items         int64 `json:"items"`          // expired ones too, until they are swept
	Expiring      int64 `json:"expiring"`       // items that have an expiry
	DataBytes     int64 `json:"data_bytes"`     // the keys and values of all items
	UsedBytes     int64 `json:"used_bytes"`     // what counts against the limit
	LeasedBytes   int64 `json:"leased_bytes"`   // dead items that are still leased
	ResidentBytes int64 `json:"resident_bytes"` // all that the keyspace has taken from the system
	LimitBytes    int64 `json:"limit_bytes"`    // the keyspace's memory limit

	SetAside int64 `json:"set_aside"` // dropped items whose memory waits for a direct SET that has stalled

	Evictions     uint64 `json:"evictions"`      // items that a cache has dropped to make room
	LeaseBreaches uint64 `json:"lease_breaches"` // memory that was reused, at the limit, while it was leased
	MovedItems    uint64 `json:"moved_items"`    // items that were moved, to give memory back
	ReportedKeys  uint64 `json:"reported_keys"`  // keys that were taken from access reports
}

// Usage returns the keyspace's usage. It asks each shard in turn, so the sum is not that of one instant.
func (c *Client) Usage(ctx context.Context) (Usage, error) {
	usage, err := c.driver.Usage(ctx)
	return Usage(usage), err
}
