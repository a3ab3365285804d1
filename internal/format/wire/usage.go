package wire

// Usage describes the memory of one copy of a shard. It is the value of a reply to OpUsage, as JSON.
type Usage struct {
	Items         int64 `json:"items"`
	Expiring      int64 `json:"expiring"`       // items that have an expiry
	DataBytes     int64 `json:"data_bytes"`     // the keys and values of all items
	UsedBytes     int64 `json:"used_bytes"`     // what counts against the limit
	LeasedBytes   int64 `json:"leased_bytes"`   // dead items that are still leased
	ResidentBytes int64 `json:"resident_bytes"` // all that the copy has taken from the system
	LimitBytes    int64 `json:"limit_bytes"`

	SetAside int64 `json:"set_aside"` // items whose memory waits for a direct writer

	Evictions     uint64 `json:"evictions"`
	LeaseBreaches uint64 `json:"lease_breaches"`
	MovedItems    uint64 `json:"moved_items"`
	ReportedKeys  uint64 `json:"reported_keys"`
}

// Add adds another copy's counts.
func (u *Usage) Add(other Usage) {
	u.Items += other.Items
	u.Expiring += other.Expiring
	u.DataBytes += other.DataBytes
	u.UsedBytes += other.UsedBytes
	u.LeasedBytes += other.LeasedBytes
	u.ResidentBytes += other.ResidentBytes
	u.LimitBytes += other.LimitBytes
	u.SetAside += other.SetAside
	u.Evictions += other.Evictions
	u.LeaseBreaches += other.LeaseBreaches
	u.MovedItems += other.MovedItems
	u.ReportedKeys += other.ReportedKeys
}
