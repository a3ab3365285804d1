package wire

import "encoding/binary"

// An access report is a list of words. The shard finds a key by its bucket and signature, which is all that
// the low 48 bits of its hash hold.
//
//	| reads | hash |
//	64      48     0
const (
	ReportEntrySize = 8
	MaxReport       = 512 // entries; a shard ignores any more

	hashMask = 1<<48 - 1
)

// AppendReportEntry adds a key's reads to a report.
func AppendReportEntry(report []byte, hash uint64, reads int) []byte {
	return binary.LittleEndian.AppendUint64(report, uint64(min(reads, 1<<16-1))<<48|hash&hashMask)
}

// ReportEntry returns entry i of a report.
func ReportEntry(report []byte, i int) (hash uint64, reads int) {
	word := binary.LittleEndian.Uint64(report[i*ReportEntrySize:])
	return word & hashMask, int(word >> 48)
}

// Usage describes the memory of one copy of a shard. It is the value of a reply to OpUsage, as JSON.
type Usage struct {
	Items         int64 `json:"items"`
	Expiring      int64 `json:"expiring"`       // items that have an expiry
	DataBytes     int64 `json:"data_bytes"`     // their keys and values
	UsedBytes     int64 `json:"used_bytes"`     // what counts against the limit
	LeasedBytes   int64 `json:"leased_bytes"`   // dead items that are still leased
	ResidentBytes int64 `json:"resident_bytes"` // all that it has taken from the system
	LimitBytes    int64 `json:"limit_bytes"`

	Evictions     uint64 `json:"evictions"`
	LeaseBreaches uint64 `json:"lease_breaches"`
	MovedItems    uint64 `json:"moved_items"`
	ReportedKeys  uint64 `json:"reported_keys"`
}
