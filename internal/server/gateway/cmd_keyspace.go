package gateway

import (
	"cmp"
	"context"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
)

// DBSIZE
func dbsizeCommand(s *session, _ [][]byte) error {
	s.batch.finish()
	usage, err := s.selected.db.Usage(s.socket)
	if err != nil {
		return err
	}
	s.out().Integer(usage.Items)
	return nil
}

// FLUSHDB [SYNC | ASYNC]
func flushdbCommand(s *session, args [][]byte) error {
	s.batch.finish()
	return flushKeyspaces(s, args[1:], s.selected.db)
}

// FLUSHALL [SYNC | ASYNC]
//
// It empties the keyspaces that the client may write to.
func flushallCommand(s *session, args [][]byte) error {
	s.batch.finish()
	var dbs []*driver.Client
	for i := range s.view.Catalog.Keyspaces {
		keyspace := &s.view.Catalog.Keyspaces[i]
		if s.login.rights(keyspace) != access.Write {
			continue
		}
		db, err := s.shared.drivers.get(s.socket, keyspace)
		if err != nil {
			return err
		}
		dbs = append(dbs, db)
	}
	return flushKeyspaces(s, args[1:], dbs...)
}

// flushKeyspaces replies once all keys have been deleted, even with the option ASYNC.
func flushKeyspaces(s *session, options [][]byte, dbs ...*driver.Client) error {
	if len(options) > 1 {
		return errSyntax
	}
	if len(options) == 1 && !isKeyword(options[0], "sync") && !isKeyword(options[0], "async") {
		return errSyntax
	}
	s.socket.Block()
	for _, db := range dbs {
		err := deleteAll(s.socket, db)
		if err != nil {
			return err
		}
	}
	s.out().OK()
	return nil
}

// deleteAll scans a keyspace, and deletes each key that it finds. It stops at the first failure.
func deleteAll(ctx context.Context, db *driver.Client) error {
	var failure error
	deletes := db.NewPipeline(func(_ int, _ *wire.Reply, err error) {
		if isFailure(err) {
			failure = cmp.Or(failure, err)
		}
	})
	deleteKey := func(key []byte, _ layout.Type) {
		if failure == nil {
			req := wire.NewDelete(key)
			deletes.Add(ctx, 0, &req, nil)
		}
	}
	var cursor uint64
	for {
		next, err := db.Scan(ctx, cursor, scanStep, deleteKey)
		deletes.Drain(ctx)
		failure = cmp.Or(failure, err)
		if failure != nil || next == 0 {
			return failure
		}
		cursor = next
	}
}
