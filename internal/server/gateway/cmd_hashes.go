package gateway

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// HSET key field value [field value ...], and HMSET, which differs only in its reply
func hsetCommand(writeReply replyFunc) commandFunc {
	return func(s *session, args [][]byte) error {
		pairs := args[2:]
		if len(pairs)%2 != 0 {
			return arityError(keywordOf(args[0]))
		}
		var fields []byte
		for pair := range slices.Chunk(pairs, 2) {
			fields = layout.AppendField(fields, pair[0], pair[1])
		}
		s.batch.add(wire.NewHSet(args[1], fields), writeReply)
		return nil
	}
}

// HSETNX key field value
func hsetnxCommand(s *session, args [][]byte) error {
	field := layout.AppendField(nil, args[2], args[3])
	req := wire.NewHSet(args[1], field)
	req.Flags |= wire.NewFields
	s.batch.add(req, replyResult)
	return nil
}

// HDEL key field [field ...]
func hdelCommand(s *session, args [][]byte) error {
	var fields []byte
	for _, name := range args[2:] {
		fields = layout.AppendField(fields, name, nil)
	}
	s.batch.add(wire.NewHDel(args[1], fields), replyResult)
	return nil
}

// HGET key field, and HEXISTS and HSTRLEN, which differ only in their replies
func hgetCommand(writeReply replyFunc) commandFunc {
	return func(s *session, args [][]byte) error {
		s.batch.add(wire.NewHGet(args[1], args[2]), writeReply)
		return nil
	}
}

// replyLength writes the length of the reply's Value, which is 0 if the request was declined.
func replyLength(w *resp.Writer, r *request) {
	if isFailure(r.err) {
		w.Fail(errorText(r.err))
		return
	}
	w.Integer(int64(len(r.reply.Value)))
}

// hash is a hash as it is stored. That of a missing key is empty.
type hash []byte

func (h hash) each(visit func(name, value []byte)) {
	layout.EachField(h, func(name, value []byte) bool {
		visit(name, value)
		return true
	})
}

func (h hash) count() (count int) {
	h.each(func(_, _ []byte) { count++ })
	return count
}

// readHash reads a whole hash with one request, and has writeReply make the command's reply of it.
func readHash(s *session, key []byte, writeReply func(w *resp.Writer, h hash)) {
	s.batch.add(wire.NewGetOfType(key, layout.Hash), func(w *resp.Writer, r *request) {
		if isFailure(r.err) {
			w.Fail(errorText(r.err))
			return
		}
		writeReply(w, r.reply.Value)
	})
}

// HLEN key
func hlenCommand(s *session, args [][]byte) error {
	readHash(s, args[1], func(w *resp.Writer, h hash) {
		w.Integer(int64(h.count()))
	})
	return nil
}

// HGETALL key
func hgetallCommand(s *session, args [][]byte) error {
	readHash(s, args[1], func(w *resp.Writer, h hash) {
		w.Map(h.count())
		h.each(func(name, value []byte) {
			w.Bulk(name)
			w.Bulk(value)
		})
	})
	return nil
}

// HKEYS key
func hkeysCommand(s *session, args [][]byte) error {
	readHash(s, args[1], func(w *resp.Writer, h hash) {
		w.Array(h.count())
		h.each(func(name, _ []byte) { w.Bulk(name) })
	})
	return nil
}

// HVALS key
func hvalsCommand(s *session, args [][]byte) error {
	readHash(s, args[1], func(w *resp.Writer, h hash) {
		w.Array(h.count())
		h.each(func(_, value []byte) { w.Bulk(value) })
	})
	return nil
}

// HMGET key field [field ...]
func hmgetCommand(s *session, args [][]byte) error {
	names := args[2:]
	readHash(s, args[1], func(w *resp.Writer, h hash) { writeNamedValues(w, h, names) })
	return nil
}

// writeNamedValues writes the value of each named field, or a null. It goes through the hash only once.
func writeNamedValues(w *resp.Writer, h hash, names [][]byte) {
	values := make(map[string][]byte, len(names))
	for _, name := range names {
		values[string(name)] = nil
	}
	h.each(func(name, value []byte) {
		if _, wanted := values[string(name)]; wanted {
			values[string(name)] = value
		}
	})
	w.Array(len(names))
	for _, name := range names {
		if value := values[string(name)]; value != nil {
			w.Bulk(value)
		} else {
			w.Null()
		}
	}
}

// HSCAN key cursor [MATCH pattern] [COUNT count]
//
// It gives the whole hash in one step, as Redis does for a small one.
func hscanCommand(s *session, args [][]byte) error {
	_, err := parseCursor(args[2])
	if err != nil {
		return err
	}
	options, badOptions := parseScanOptions(args[3:], false)
	readHash(s, args[1], func(w *resp.Writer, h hash) {
		if badOptions != nil && len(h) > 0 { // Redis looks at the options only if the key exists
			w.Fail(errorText(badOptions))
			return
		}
		var found [][]byte
		h.each(func(name, value []byte) {
			if options.matchesName(name) {
				found = append(found, name, value)
			}
		})
		writeScanReply(w, 0, found)
	})
	return nil
}

// HRANDFIELD key [count [WITHVALUES]]
func hrandfieldCommand(s *session, args [][]byte) error {
	if len(args) == 2 {
		readHash(s, args[1], writeRandomName)
		return nil
	}
	count, err := parseInteger(args[2])
	withValues := len(args) == 4 && isKeyword(args[3], "withvalues")
	switch {
	case err != nil:
		return err
	case count == math.MinInt64:
		return redisError("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	case len(args) > 3 && !withValues:
		return errSyntax
	case withValues && max(count, -count) > math.MaxInt64/2:
		return redisError("ERR value is out of range")
	}
	readHash(s, args[1], func(w *resp.Writer, h hash) { writeSample(w, h.fields(), int(count), withValues) })
	return nil
}

type hashField struct{ name, value []byte }

func (h hash) fields() (fields []hashField) {
	h.each(func(name, value []byte) { fields = append(fields, hashField{name: name, value: value}) })
	return fields
}

func writeRandomName(w *resp.Writer, h hash) {
	fields := h.fields()
	if len(fields) == 0 {
		w.Null()
		return
	}
	w.Bulk(randomElement(fields).name)
}

// writeSample writes up to count different fields. For a negative count it writes exactly -count, which may repeat.
func writeSample(w *resp.Writer, fields []hashField, count int, withValues bool) {
	mayRepeat := count < 0 && len(fields) > 0
	if mayRepeat {
		count = -count
	} else {
		fields = chooseDistinct(fields, max(count, 0))
		count = len(fields)
	}

	// Version 3 has an array for each name and its value. Version 2 has them all in one.
	if withValues && !w.RESP3 {
		w.Array(2 * count)
	} else {
		w.Array(count)
	}
	for i := range count {
		if w.Err() != nil { // the count can be huge, and the client has gone
			return
		}
		if mayRepeat {
			writeSampled(w, randomElement(fields), withValues)
		} else {
			writeSampled(w, fields[i], withValues)
		}
	}
}

// chooseDistinct returns count of the fields at random, or all in their order if there are no more than that.
func chooseDistinct(fields []hashField, count int) []hashField {
	if count >= len(fields) {
		return fields
	}
	rand.Shuffle(len(fields), func(i, j int) { fields[i], fields[j] = fields[j], fields[i] })
	return fields[:count]
}

func writeSampled(w *resp.Writer, field hashField, withValue bool) {
	if withValue && w.RESP3 {
		w.Array(2)
	}
	w.Bulk(field.name)
	if withValue {
		w.Bulk(field.value)
	}
}
