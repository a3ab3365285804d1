package gateway

import (
	"context"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// commandTimeout outlasts the slowest failover, which is that of a cache with one copy.
const commandTimeout = 30 * time.Second

// driverPool holds one driver for each keyspace in use. All sessions share it, so their requests go out together, and
// they use the same leases and cached pointers.
type driverPool struct {
	ctx    context.Context
	node   string
	caller transport.Caller
	// closing counts the drivers that are being closed in the background.
	closing sync.WaitGroup

	// mu guards byKeyspace. Nobody dials while holding it.
	mu         sync.Mutex
	byKeyspace map[uint32]*pooledDriver
}

type pooledDriver struct {
	// dial connects at its first call. All other calls wait for that one, and return the same.
	dial func() (*driver.Client, error)
}

func newDriverPool(ctx context.Context, node string, caller transport.Caller) *driverPool {
	return &driverPool{ctx: ctx, node: node, caller: caller, byKeyspace: map[uint32]*pooledDriver{}}
}

// get returns the driver of a keyspace. Since it may have to dial, it first takes the session off its poller.
func (p *driverPool) get(session driver.Cooperator, keyspace *cluster.Keyspace) (*driver.Client, error) {
	session.Block()
	pooled := p.findOrAdd(keyspace)
	db, err := pooled.dial()
	if err != nil {
		p.forget(keyspace.ID, pooled) // so that the next command tries again
	}
	return db, err
}

func (p *driverPool) findOrAdd(keyspace *cluster.Keyspace) *pooledDriver {
	p.mu.Lock()
	defer p.mu.Unlock()
	if pooled := p.byKeyspace[keyspace.ID]; pooled != nil {
		return pooled
	}
	settings := driver.Defaults()
	settings.Caller = p.caller
	settings.Keyspace = keyspace.Name
	settings.KeyspaceID = keyspace.ID
	settings.Timeout = commandTimeout
	dial := func() (*driver.Client, error) { return driver.Dial(p.ctx, []string{p.node}, settings) }

	pooled := &pooledDriver{dial: sync.OnceValues(dial)}
	p.byKeyspace[keyspace.ID] = pooled
	return pooled
}

func (p *driverPool) forget(keyspace uint32, pooled *pooledDriver) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byKeyspace[keyspace] == pooled {
		delete(p.byKeyspace, keyspace)
	}
}

// closeIf closes the drivers of the keyspaces that are no longer needed. It does not wait for them.
func (p *driverPool) closeIf(unneeded func(keyspace uint32) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for keyspace, pooled := range p.byKeyspace {
		if unneeded(keyspace) {
			delete(p.byKeyspace, keyspace)
			p.closing.Go(pooled.close)
		}
	}
}

// close closes all drivers, and waits for them.
func (p *driverPool) close() {
	p.closeIf(func(uint32) bool { return true })
	p.closing.Wait()
}

func (d *pooledDriver) close() {
	db, err := d.dial()
	if err == nil {
		db.Close()
	}
}
