package gateway

import (
	"cmp"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
)

var typeNames = [...]string{layout.String: "string", layout.Hash: "hash"}

// countKeys makes a request for each key, and replies with how many it found.
func (s *session) countKeys(req wire.Request, keys [][]byte) {
	for _, key := range keys {
		if err := driver.CheckSizes(key, nil); err != nil {
			s.fail(errorText(err))
			return
		}
	}
	last := len(keys) - 1
	for _, req.Key = range keys[:last] {
		s.queue(req, countOne)
	}
	req.Key = keys[last]
	s.queue(req, func(s *session, o *op) {
		countOne(s, o)
		if s.tally.err != nil {
			s.w.fail(errorText(s.tally.err))
		} else {
			s.w.integer(s.tally.count)
		}
		s.tally = tally{}
	})
}

func countOne(s *session, o *op) {
	if o.err == nil {
		s.tally.count++
	} else if !declined(o.err) {
		s.tally.err = cmp.Or(s.tally.err, o.err)
	}
}

func del(s *session, args [][]byte) { s.countKeys(wire.Request{Op: wire.OpDelete}, args[1:]) }

func exists(s *session, args [][]byte) {
	s.countKeys(wire.Request{Op: wire.OpGet, Flags: wire.AnyType}, args[1:]) // of no bytes
}

func typeOf(s *session, args [][]byte) {
	s.queue(wire.Request{Op: wire.OpSize, Flags: wire.AnyType, Key: args[1]}, func(s *session, o *op) {
		switch {
		case o.err == nil:
			s.w.status(typeNames[o.reply.Type&layout.Hash])
		case !s.failed(o):
			s.w.status("none")
		}
	})
}

func dbSize(s *session, _ [][]byte) {
	w := s.out()
	if usage, err := s.db.Usage(s.socket); err != nil {
		w.fail(errorText(err))
	} else {
		w.integer(usage.Items)
	}
}

func flushDB(s *session, args [][]byte) { s.flush(args, []*driver.Client{s.db}) }

// flushAll empties the keyspaces that the session may write to.
func flushAll(s *session, args [][]byte) {
	var dbs []*driver.Client
	for i := range s.view.Catalog.Keyspaces {
		if keyspace := &s.view.Catalog.Keyspaces[i]; s.server.Guard.Rights(s.pass, keyspace) == access.Write {
			s.settle()
			db, err := s.driver(keyspace)
			if err != nil {
				s.fail(errorText(err))
				return
			}
			dbs = append(dbs, db)
		}
	}
	s.flush(args, dbs)
}

func (s *session) flush(args [][]byte, dbs []*driver.Client) {
	w := s.out()
	if len(args) > 2 || (len(args) == 2 && !is(args[1], "sync") && !is(args[1], "async")) {
		w.fail(errSyntax)
		return
	}
	s.socket.Block()
	for _, db := range dbs {
		if err := s.deleteAll(db); err != nil {
			w.fail(errorText(err))
			return
		}
	}
	w.ok()
}

func (s *session) deleteAll(db *driver.Client) (failure error) {
	deletes := db.NewPipeline(func(_ int, _ *wire.Reply, err error) {
		if !declined(err) {
			failure = cmp.Or(failure, err)
		}
	})
	for cursor, first := uint64(0), true; (first || cursor != 0) && failure == nil; first = false {
		var err error
		cursor, err = db.Scan(s.socket, cursor, scanStep, func(key []byte, _ layout.Type) {
			if failure == nil {
				deletes.Add(s.socket, 0, &wire.Request{Op: wire.OpDelete, Key: key}, nil)
			}
		})
		deletes.Drain(s.socket)
		failure = cmp.Or(failure, err)
	}
	return failure
}
