package wire

import "github.com/hydradb/hydradb/internal/format/layout"

// Op says what a request asks for. The constructor of each, such as [NewGet] for OpGet, describes it.
type Op uint8

// The operations that only read.
const (
	OpLease Op = iota + 1
	OpLayout
	OpGet
	OpHGet
	OpScan
	OpUsage
	OpReport
	OpSize
	OpExpiry
	OpDump
)

// The operations that write.
const (
	OpSet Op = iota + 64
	OpDelete
	OpIncr
	OpExpire
	OpHSet
	OpHDel
	OpSetRange
	OpHIncr
	OpIncrFloat
	OpHIncrFloat
)

// Writes reports whether the operation may change a key.
func (op Op) Writes() bool { return op >= OpSet }

// Ranged reports whether the operation is on the shard that holds a place on the ring. See [Request.StartAt].
func (op Op) Ranged() bool { return op == OpScan || op == OpUsage || op == OpDump }

// Keyed reports whether the operation is on one key, and not on a whole shard.
func (op Op) Keyed() bool {
	return op == OpGet || op == OpHGet || op == OpSize || op == OpExpiry || op.Writes()
}

// Flags modify an operation.
type Flags uint16

// The flags.
const (
	IfAbsent Flags = 1 << iota
	IfPresent
	IfVersion // see [Request.RequireVersion]
	KeepTTL
	WantHash  // see [Request.ValueType]
	AnyType   // a read takes a value of any type
	Retry     // an earlier attempt at this write may still be on its way
	At        // see [Request.SetDeadline] and [NewExpiry]
	Swap      // see [Request.AskForOldValue]
	NewFields // OpHSet leaves the fields that exist

	// The conditions of OpExpire. No expiry counts as the latest.
	IfLasting
	IfExpiring
	IfLater
	IfSooner

	AnyCopy // see [Request.AllowAnyCopy]
)

// ValueType returns the type of value that the request is meant for. An operation on a whole value has it in its
// flags. All others imply it.
func (r *Request) ValueType() layout.Type {
	switch r.Op {
	case OpHGet, OpHSet, OpHDel, OpHIncr, OpHIncrFloat:
		return layout.Hash
	case OpIncr, OpIncrFloat, OpSetRange:
		return layout.String
	}
	if r.Flags&WantHash != 0 {
		return layout.Hash
	}
	return layout.String
}

// flagsFor returns the flags that name a type in an operation on a whole value.
func flagsFor(t layout.Type) Flags {
	if t == layout.Hash {
		return WantHash
	}
	return 0
}

// Reads reports whether a read is for a value of that type.
func (r *Request) Reads(t layout.Type) bool { return r.Flags&AnyType != 0 || r.ValueType() == t }

// Changes reports whether a write can be made to a value of that type.
func (r *Request) Changes(t layout.Type) bool {
	if r.Op == OpSet || r.Op == OpDelete || r.Op == OpExpire {
		return r.Flags&Swap == 0 || t == layout.String
	}
	return r.ValueType() == t
}
