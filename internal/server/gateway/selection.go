package gateway

import (
	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/access"
)

// selection is the keyspace that a session's commands work on. It goes by name, so that a session carries on in a
// keyspace that has been dropped and created again.
type selection struct {
	name string

	// The rest is found by the first command that needs it, and is forgotten whenever the view or the token changes.
	db     *driver.Client
	rights access.Rights
}

// selectKeyspace changes the selection to a keyspace that need not exist. The batch must be empty.
func (s *session) selectKeyspace(name string) {
	s.selected = selection{name: name}
	s.batch.useDriver(nil)
}

// selectedKeyspace returns nil if the keyspace does not exist.
func (s *session) selectedKeyspace() *cluster.Keyspace { return s.view.Catalog.Named(s.selected.name) }

// openKeyspace makes the selected keyspace ready for a command, or returns why the command cannot run there.
func (s *session) openKeyspace(c *command) error {
	if s.selected.db != nil && s.selected.rights >= c.needs {
		return nil
	}
	keyspace := s.selectedKeyspace()
	rights := s.login.rights(keyspace)
	switch {
	case keyspace == nil && s.login.trusted():
		return redisErrorf("ERR there is no keyspace '%s': create it, or SELECT another", s.selected.name)
	case rights == access.None:
		return redisErrorf("NOPERM this user has no permissions in the keyspace '%s': "+
			"SELECT the one that its token is for", s.selected.name)
	case rights < c.needs:
		return redisErrorf("NOPERM this user has no permissions to run the '%s' command", c.name)
	}
	db, err := s.shared.drivers.get(s.socket, keyspace)
	if err != nil {
		return err
	}
	s.selected.db = db
	s.selected.rights = rights
	s.batch.useDriver(db)
	return nil
}
