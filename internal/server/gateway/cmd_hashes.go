package gateway

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func hSet(reply func(*session, *op)) func(*session, [][]byte) {
	return func(s *session, args [][]byte) {
		if len(args)%2 != 0 {
			s.fail(arityError(lowerCase(args[0])))
			return
		}
		var fields []byte
		for pair := range slices.Chunk(args[2:], 2) {
			fields = layout.AppendField(fields, pair[0], pair[1])
		}
		s.queue(wire.Request{Op: wire.OpHSet, Key: args[1], Value: fields}, reply)
	}
}

func hSetNX(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpHSet, Flags: wire.NewFields, Key: args[1], Value: layout.AppendField(nil, args[2], args[3])}, replyResult)
}

func hDel(s *session, args [][]byte) {
	var fields []byte
	for _, name := range args[2:] {
		fields = layout.AppendField(fields, name, nil)
	}
	s.queue(wire.Request{Op: wire.OpHDel, Key: args[1], Value: fields}, replyResult)
}

func hField(reply func(*session, *op)) func(*session, [][]byte) {
	return func(s *session, args [][]byte) {
		s.queue(wire.Request{Op: wire.OpHGet, Key: args[1], Value: args[2], B: wire.WholeValue}, reply)
	}
}

func replyLength(s *session, o *op) {
	if !s.failed(o) {
		s.w.integer(int64(len(o.reply.Value)))
	}
}

// hash is a value as it is stored. That of a missing key is empty.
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

// onHash makes a command that answers from one read of the whole hash.
func onHash(answer func(w *writer, h hash, args [][]byte)) func(*session, [][]byte) {
	return func(s *session, args [][]byte) {
		s.queue(wire.Request{Op: wire.OpGet, Flags: wire.WantHash, Key: args[1], B: wire.WholeValue}, func(s *session, o *op) {
			if !s.failed(o) {
				answer(&s.w, o.reply.Value, args[2:])
			}
		})
	}
}

func hLen(w *writer, h hash, _ [][]byte) { w.integer(int64(h.count())) }

func hGetAll(w *writer, h hash, _ [][]byte) {
	w.pairs(h.count())
	h.each(func(name, value []byte) {
		w.bulk(name)
		w.bulk(value)
	})
}

// hColumn answers with the names for 0, and the values for 1.
func hColumn(column int) func(*writer, hash, [][]byte) {
	return func(w *writer, h hash, _ [][]byte) {
		w.array(h.count())
		h.each(func(name, value []byte) { w.bulk([...][]byte{name, value}[column]) })
	}
}

func hMGet(w *writer, h hash, names [][]byte) {
	values := make(map[string][]byte, len(names))
	for _, name := range names {
		values[string(name)] = nil
	}
	h.each(func(name, value []byte) {
		if _, wanted := values[string(name)]; wanted {
			values[string(name)] = value
		}
	})
	w.array(len(names))
	for _, name := range names {
		if value := values[string(name)]; value != nil {
			w.bulk(value)
		} else {
			w.null()
		}
	}
}

// hScan gives the whole hash in one step, as Redis does for a small one.
func hScan(s *session, args [][]byte) {
	if _, ok := s.cursor(args[2]); !ok {
		return
	}
	onHash(func(w *writer, h hash, args [][]byte) {
		f, failure := parseFilter(args[1:], false)
		if failure != "" && len(h) > 0 {
			w.fail(failure)
			return
		}
		var found [][]byte
		h.each(func(name, value []byte) {
			if f.passes(name, layout.Hash) {
				found = append(found, name, value)
			}
		})
		w.array(2)
		w.text("0")
		w.bulks(found)
	})(s, args)
}

func hRandField(s *session, args [][]byte) {
	count := int64(1)
	ok := true
	withValues := len(args) == 4 && is(args[3], "withvalues")
	if len(args) > 2 {
		count, ok = number.ParseInt(args[2])
	}
	switch {
	case !ok:
		s.fail(errNotInteger)
	case count == math.MinInt64:
		s.fail("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	case len(args) > 3 && !withValues:
		s.fail(errSyntax)
	case withValues && max(count, -count) > math.MaxInt64/2:
		s.fail("ERR value is out of range")
	default:
		onHash(func(w *writer, h hash, rest [][]byte) {
			var fields [][2][]byte
			h.each(func(name, value []byte) { fields = append(fields, [2][]byte{name, value}) })
			switch {
			case len(rest) > 0:
				writeSample(w, fields, int(count), withValues)
			case fields == nil:
				w.null()
			default:
				w.bulk(fields[rand.IntN(len(fields))][0])
			}
		})(s, args)
	}
}

// writeSample writes up to count different fields, or for a negative count so many that may repeat.
func writeSample(w *writer, fields [][2][]byte, count int, withValues bool) {
	repeats := count < 0 && fields != nil
	if repeats {
		count = -count
	} else if count = min(max(count, 0), len(fields)); count < len(fields) {
		rand.Shuffle(len(fields), func(i, j int) { fields[i], fields[j] = fields[j], fields[i] })
	}
	if withValues && !w.resp3 {
		w.array(2 * count)
	} else {
		w.array(count)
	}
	for i := 0; i < count && w.err == nil; i++ {
		field := fields[i%len(fields)]
		if repeats {
			field = fields[rand.IntN(len(fields))]
		}
		if withValues && w.resp3 {
			w.array(2)
		}
		w.bulk(field[0])
		if withValues {
			w.bulk(field[1])
		}
	}
}
