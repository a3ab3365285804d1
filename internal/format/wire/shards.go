package wire

import "github.com/hydradb/hydradb/internal/format/record"

// A place on a keyspace's ring is the high half of a key's hash. A cursor is a point in the order in which a shard
// walks its keys: 0 is both the start and the end.

// OneSidedCounts is what a client has done without the server's knowledge, since it last said so.
type OneSidedCounts struct {
	Reads      uint32
	DirectSets uint32
}

// NewLease asks for nothing but the serving lease that every reply carries. The reply's Result is a [Bar].
func NewLease(counts OneSidedCounts) Request {
	return Request{Op: OpLease, A: int64(counts.DirectSets)<<32 | int64(counts.Reads)}
}

// OneSidedCounts returns what an OpLease reports.
func (r *Request) OneSidedCounts() OneSidedCounts {
	return OneSidedCounts{Reads: uint32(r.A), DirectSets: uint32(r.A >> 32)}
}

// NewLayout asks where a copy's memory is. The reply's Value is a [Layout].
func NewLayout() Request { return Request{Op: OpLayout} }

// RequireLastPlace has an OpLease or an OpLayout with the flag AnyCopy refused unless the shard's range ends at that
// place. So a client notices a split.
func (r *Request) RequireLastPlace(last uint32) { r.B = int64(last) }

// RequiresLastPlace reports whether [Request.RequireLastPlace] was given that place.
func (r *Request) RequiresLastPlace(last uint32) bool { return r.B == int64(last) }

// NewReport passes an access report to a cache. The reply's Result is how many more keys the shard would take now.
func NewReport(report []byte) Request { return Request{Op: OpReport, Value: report} }

// NewUsage asks for a shard's [Usage], which is the reply's Value.
func NewUsage() Request { return Request{Op: OpUsage} }

// NewScan asks for about count keys. The reply's Value is a list of fields, in which each key names its type.
func NewScan(count int64) Request { return Request{Op: OpScan, B: count} }

// ScanCount returns how many keys an OpScan asks for.
func (r *Request) ScanCount() int64 { return r.B }

// NewDump asks for the records after a position, or for none if that is 0. The reply's Version is the position that
// they reach, and its status is Unmet if the log no longer has them.
//
// If they reach the last record that is visible, items from the cursor on follow. Otherwise the reply gives the same
// cursor back, and has Recalled set. Expiries are on the wall clock.
func NewDump(after record.Position) Request { return Request{Op: OpDump, Number: uint64(after)} }

// DumpAfter returns the position that an OpDump goes on from.
func (r *Request) DumpAfter() record.Position { return record.Position(r.Number) }

// StartAt points an OpScan, an OpUsage or an OpDump at the shard that holds a place, and at a cursor in it.
func (r *Request) StartAt(place, cursor uint32) { r.A = int64(place)<<32 | int64(cursor) }

// Place returns the place that [Request.StartAt] was given.
func (r *Request) Place() uint32 { return uint32(r.A >> 32) }

// Cursor returns the cursor that [Request.StartAt] was given.
func (r *Request) Cursor() uint32 { return uint32(r.A) }

// NextCursor returns where an OpScan or an OpDump has stopped. It is the low half of Result.
func (r *Reply) NextCursor() uint32 { return uint32(r.Result) }

// LastPlace returns the end of the range of the shard that has answered an OpScan, an OpUsage or an OpDump.
func (r *Reply) LastPlace() uint32 { return uint32(r.Result >> 32) }

// SetLastPlace adds that place to a reply whose Result is a cursor.
func (r *Reply) SetLastPlace(last uint32) { r.Result |= int64(last) << 32 }
