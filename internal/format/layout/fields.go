package layout

import (
	"bytes"
	"encoding/binary"
)

// The value of a hash is its fields, in the order in which they were first set:
//
//	| name bytes (uvarint) | name | value bytes (uvarint) | value | ...

// AppendField adds a field to an encoded list.
func AppendField(dst, name, value []byte) []byte {
	dst = append(binary.AppendUvarint(dst, uint64(len(name))), name...)
	return append(binary.AppendUvarint(dst, uint64(len(value))), value...)
}

// EachField calls visit for each field until that returns false. It reports whether what it read was well formed.
func EachField(fields []byte, visit func(name, value []byte) bool) bool {
	for len(fields) > 0 {
		var parts [2][]byte
		for i := range parts {
			size, n := binary.Uvarint(fields)
			if n <= 0 || size > uint64(len(fields)-n) {
				return false
			}
			end := n + int(size)
			parts[i] = fields[n:end:end]
			fields = fields[end:]
		}
		if !visit(parts[0], parts[1]) {
			break
		}
	}
	return true
}

// FindField returns the value of one field.
func FindField(fields, wanted []byte) (found []byte, ok bool) {
	EachField(fields, func(name, value []byte) bool {
		ok = bytes.Equal(name, wanted)
		if ok {
			found = value
		}
		return !ok
	})
	return found, ok
}
