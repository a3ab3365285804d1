package layout

import (
	"bytes"
	"encoding/binary"
)

// The value of a hash is a list of its fields, in the order in which they were first set:
//
//	| name bytes (uvarint) | name | value bytes (uvarint) | value | ...

// AppendField adds a field to an encoded list.
func AppendField(dst, name, value []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(name)))
	dst = append(dst, name...)
	dst = binary.AppendUvarint(dst, uint64(len(value)))
	return append(dst, value...)
}

// EachField calls visit for each field until visit returns false. It reports whether what it read was well formed.
func EachField(fields []byte, visit func(name, value []byte) bool) bool {
	for len(fields) > 0 {
		var nameAndValue [2][]byte
		for i := range nameAndValue {
			size, start := binary.Uvarint(fields)
			if start <= 0 || size > uint64(len(fields)-start) {
				return false
			}
			end := start + int(size)
			nameAndValue[i] = fields[start:end:end]
			fields = fields[end:]
		}
		if !visit(nameAndValue[0], nameAndValue[1]) {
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
