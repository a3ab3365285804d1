package gateway

import (
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// commandTimeout outlasts the slowest failover, that of a cache with one copy.
const commandTimeout = 30 * time.Second

// drivers holds a client for each keyspace in use. All sessions share it, and so its batches and pointers.
type drivers struct {
	mu      sync.Mutex
	byID    map[uint32]*dialing
	closing sync.WaitGroup
}

type dialing struct {
	result func() (*driver.Client, error)
}

func (s *session) driver(keyspace *cluster.Keyspace) (*driver.Client, error) {
	s.socket.Block()
	return s.server.driver(keyspace)
}

func (s *Server) driver(keyspace *cluster.Keyspace) (*driver.Client, error) {
	d := &s.drivers
	d.mu.Lock()
	dial := d.byID[keyspace.ID]
	if dial == nil {
		settings := driver.Defaults()
		settings.Caller, settings.Keyspace, settings.KeyspaceID, settings.Timeout = s.Caller, keyspace.Name, keyspace.ID, commandTimeout
		dial = &dialing{sync.OnceValues(func() (*driver.Client, error) { return driver.Dial(s.ctx, []string{s.Node}, settings) })}
		if d.byID == nil {
			d.byID = map[uint32]*dialing{}
		}
		d.byID[keyspace.ID] = dial
	}
	d.mu.Unlock()

	client, err := dial.result()
	if err != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.byID[keyspace.ID] == dial {
			delete(d.byID, keyspace.ID)
		}
	}
	return client, err
}

// closeIf does not wait.
func (d *drivers) closeIf(of func(keyspace uint32) bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, dial := range d.byID {
		if of(id) {
			delete(d.byID, id)
			d.closing.Go(func() {
				if client, err := dial.result(); err == nil {
					client.Close()
				}
			})
		}
	}
}
