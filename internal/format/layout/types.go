package layout

// Type tells what a value is. Its number is in items, log records, replies, data folders and backups, so it never
// changes. An item has room for eight types.
type Type uint8

// The types of values.
const (
	String Type = iota
	Hash
)

// types is all that code which stores, copies, checks or lists values needs to know of each type. Such code asks the
// methods below, and names no type. So a new type takes a row here, and then only its own operations.
var types = [...]struct {
	name      string
	hasFields bool
}{
	String: {name: "string"},
	Hash:   {name: "hash", hasFields: true},
}

// Known reports whether this release has the type. Decoders refuse all others.
func (t Type) Known() bool { return int(t) < len(types) }

// Name returns what the Redis command TYPE calls it.
func (t Type) Name() string {
	if !t.Known() {
		return "unknown"
	}
	return types[t].name
}

// HasFields reports whether a value is a list of fields with distinct names, which [EachField] reads. Other values are
// plain bytes.
func (t Type) HasFields() bool { return t.Known() && types[t].hasFields }
