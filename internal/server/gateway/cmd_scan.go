package gateway

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
)

const scanStep = 1024

// filter holds the options of SCAN, HSCAN or KEYS.
type filter struct {
	pattern  []byte // nil for any
	typeName []byte // likewise
	count    int64
}

func parseFilter(args [][]byte, typed bool) (f filter, failure string) {
	for f.count = 10; len(args) > 0; args = args[2:] {
		switch {
		case len(args) == 1:
			return f, errSyntax
		case is(args[0], "count"):
			var ok bool
			f.count, ok = number.ParseInt(args[1])
			if !ok {
				return f, errNotInteger
			}
			if f.count < 1 {
				return f, errSyntax
			}
		case is(args[0], "match"):
			f.pattern = args[1]
		case is(args[0], "type") && typed:
			f.typeName = args[1]
		default:
			return f, errSyntax
		}
	}
	return f, ""
}

func (f *filter) passes(name []byte, t layout.Type) bool {
	return (f.pattern == nil || matches(f.pattern, name)) && (f.typeName == nil || is(f.typeName, typeNames[t&layout.Hash]))
}

func (s *session) cursor(arg []byte) (uint64, bool) {
	cursor, err := strconv.ParseUint(string(arg), 10, 64)
	if err != nil {
		s.fail("ERR invalid cursor")
	}
	return cursor, err == nil
}

// collect scans until it has looked at the filter's count of keys, or holds as much as a client may.
func (s *session) collect(cursor uint64, f *filter) (keys [][]byte, next uint64, err error) {
	s.settle()
	if f.count > scanStep || len(f.pattern) > maxKeyword {
		s.socket.Block()
	}
	held := 0
	defer func() { s.hold(-held) }()
	for left, first := f.count, true; err == nil && (first || cursor != 0) && left > 0 && held < int(s.server.ClientMemory); first = false {
		size := 0
		cursor, err = s.db.Scan(s.socket, cursor, int(min(left, scanStep)), func(key []byte, t layout.Type) {
			left--
			if f.passes(key, t) {
				keys = append(keys, bytes.Clone(key))
				size = size + len(key) + argumentSize
			}
		})
		held += size
		s.hold(size)
	}
	return keys, cursor, err
}

// scan shifts the cursors, whose last bit is never set, because some clients take them for signed.
func scan(s *session, args [][]byte) {
	cursor, ok := s.cursor(args[1])
	if !ok {
		return
	}
	f, failure := parseFilter(args[2:], true)
	if failure != "" {
		s.fail(failure)
		return
	}
	keys, next, err := s.collect(cursor<<1, &f)
	if err != nil {
		s.fail(errorText(err))
		return
	}
	s.w.array(2)
	s.w.text(strconv.FormatUint(next>>1, 10))
	s.w.bulks(keys)
}

func listKeys(s *session, args [][]byte) {
	switch keys, next, err := s.collect(0, &filter{pattern: args[1], count: 1 << 62}); {
	case err != nil:
		s.fail(errorText(err))
	case next != 0:
		s.fail(fmt.Sprintf("ERR the keys take more than %d bytes (--resp-client-memory): use SCAN", s.server.ClientMemory))
	default:
		s.w.bulks(keys)
	}
}

func randomKey(s *session, _ [][]byte) {
	keys, _, err := s.collect(rand.Uint64(), &filter{count: 1})
	if err == nil && keys == nil {
		keys, _, err = s.collect(0, &filter{count: 1})
	}
	switch {
	case err != nil:
		s.fail(errorText(err))
	case keys == nil:
		s.w.null()
	default:
		s.w.bulk(keys[rand.IntN(len(keys))])
	}
}
