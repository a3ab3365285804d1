package gateway

import (
	"bytes"
	"math/rand/v2"
	"strconv"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

const (
	// scanStep bounds the keys that one request asks a shard for.
	scanStep = 1024
	// defaultScanCount is Redis's.
	defaultScanCount = 10
	// unlimitedScanCount is more than any keyspace has keys.
	unlimitedScanCount = 1 << 62
	// longPattern is the length above which matching a pattern may take too long to run on a poller.
	longPattern = 16
)

// scanOptions are those of SCAN or HSCAN.
type scanOptions struct {
	pattern  []byte // nil for any name
	typeName []byte // nil for any type
	count    int64  // how many keys to look at, whether or not they match
}

func parseScanOptions(args [][]byte, allowType bool) (scanOptions, error) {
	options := scanOptions{count: defaultScanCount}
	for len(args) >= 2 {
		keyword := keywordOf(args[0])
		value := args[1]
		args = args[2:]
		switch {
		case keyword == "count":
			count, err := parseInteger(value)
			if err != nil {
				return scanOptions{}, err
			}
			if count < 1 {
				return scanOptions{}, errSyntax
			}
			options.count = count
		case keyword == "match":
			options.pattern = value
		case keyword == "type" && allowType:
			options.typeName = value
		default:
			return scanOptions{}, errSyntax
		}
	}
	if len(args) > 0 {
		return scanOptions{}, errSyntax
	}
	return options, nil
}

func (o *scanOptions) matchesName(name []byte) bool {
	return o.pattern == nil || matches(o.pattern, name)
}

func (o *scanOptions) matchesType(t layout.Type) bool {
	return o.typeName == nil || isKeyword(o.typeName, t.Name())
}

func parseCursor(arg []byte) (uint64, error) {
	cursor, err := strconv.ParseUint(string(arg), 10, 64)
	if err != nil {
		return 0, redisError("ERR invalid cursor")
	}
	return cursor, nil
}

// writeScanReply writes the reply of SCAN or HSCAN. The cursor 0 ends the scan.
func writeScanReply(w *resp.Writer, cursor uint64, found [][]byte) {
	w.Array(2)
	w.Text(strconv.FormatUint(cursor, 10))
	w.Bulks(found)
}

// collectKeys scans the selected keyspace from a cursor on, and returns the keys that match. It stops at the end of the
// keyspace, after the options' count of keys, or once it holds as much memory as a client may.
func collectKeys(s *session, cursor uint64, options scanOptions) (keys [][]byte, next uint64, err error) {
	s.batch.finish()
	if options.count > scanStep || len(options.pattern) > longPattern {
		s.socket.Block()
	}
	remaining := options.count
	size := 0
	collect := func(key []byte, t layout.Type) {
		remaining--
		if options.matchesName(key) && options.matchesType(t) {
			keys = append(keys, bytes.Clone(key))
			size += len(key) + resp.ArgumentOverhead
		}
	}
	for {
		sizeBefore := size
		step := int(min(remaining, scanStep))
		cursor, err = s.selected.db.Scan(s.socket, cursor, step, collect)
		s.memory.charge(size - sizeBefore)
		if err != nil || cursor == 0 || remaining <= 0 || size >= int(s.shared.ClientMemory) {
			s.memory.charge(-size)
			return keys, cursor, err
		}
	}
}

// SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]
//
// Some clients take a cursor for a signed number. The lowest bit of the driver's cursors is never set, so they are
// shifted by one bit to keep the highest clear.
func scanCommand(s *session, args [][]byte) error {
	cursor, err := parseCursor(args[1])
	if err != nil {
		return err
	}
	options, err := parseScanOptions(args[2:], true)
	if err != nil {
		return err
	}
	keys, next, err := collectKeys(s, cursor<<1, options)
	if err != nil {
		return err
	}
	writeScanReply(s.out(), next>>1, keys)
	return nil
}

// KEYS pattern
func keysCommand(s *session, args [][]byte) error {
	keys, next, err := collectKeys(s, 0, scanOptions{pattern: args[1], count: unlimitedScanCount})
	if err != nil {
		return err
	}
	if next != 0 {
		limit := s.shared.ClientMemory
		return redisErrorf("ERR the keys take more than %d bytes (--resp-client-memory): use SCAN", limit)
	}
	s.out().Bulks(keys)
	return nil
}

// RANDOMKEY
func randomkeyCommand(s *session, _ [][]byte) error {
	keys, _, err := collectKeys(s, rand.Uint64(), scanOptions{count: 1})
	if err == nil && keys == nil { // there is none behind the random cursor
		keys, _, err = collectKeys(s, 0, scanOptions{count: 1})
	}
	if err != nil {
		return err
	}
	if keys == nil {
		s.out().Null()
	} else {
		s.out().Bulk(randomElement(keys))
	}
	return nil
}

func randomElement[T any](list []T) T { return list[rand.IntN(len(list))] }
