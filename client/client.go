// Package client is the Go API of HydraDB.
//
// Each operation on one key is linearizable. Over RDMA and shared memory, reads come straight from the
// primary's memory. A failover is a pause: the client finds the new primary and tries again, and a write
// is applied once however often it is sent. Operations on several keys are not atomic.
//
// Keys and values are any bytes. The client keeps none of the slices that it is given or returns.
package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/pointers"
	"github.com/hydradb/hydradb/verbs"
)

// Client is a connection to one keyspace of a cluster. It is safe for many goroutines, and they should share it.
type Client struct {
	settings
	seeds    []string
	provider verbs.Provider
	domain   *verbs.Domain

	table       atomic.Pointer[table]
	mapWanted   chan struct{}
	mapErr      atomic.Pointer[error] // of the last refresh
	leaseWanted chan struct{}

	calls    calls
	pointers *pointers.Table
	sampled  chan uint64 // hashes of keys whose reads are to be reported
	readers  sync.Pool
	counts   counts

	mu    sync.Mutex
	dials map[string]*dial // by address

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// Dial connects to a cluster. One running node among addrs, each HOST:PORT, is enough: it names the rest.
func Dial(ctx context.Context, addrs []string, options ...Option) (*Client, error) {
	c := &Client{
		settings: defaultSettings(), seeds: slices.Clone(addrs), domain: verbs.NewDomain(), dials: map[string]*dial{},
		mapWanted: make(chan struct{}, 1), leaseWanted: make(chan struct{}, 1), sampled: make(chan uint64, sampledKeys),
	}
	for _, option := range options {
		option(&c.settings)
	}
	if err := c.checkSettings(); err != nil {
		return nil, err
	}
	c.calls.init()
	c.readers.New = c.newReader
	c.ctx, c.cancel = context.WithCancel(context.Background())

	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	if err := c.join(ctx); err != nil {
		_ = c.Close()
		return nil, err
	}
	c.openPointers()
	c.tasks.Go(c.refreshMaps)
	c.tasks.Go(c.renewLeases)
	c.tasks.Go(func() {
		c.reportReads()
		c.pointers.Close()
	})
	return c, nil
}

func (c *Client) openPointers() {
	if c.provider == verbs.TCP {
		c.pointerEntries = 0
	}
	if c.sharing && c.pointerEntries > 0 {
		c.pointers, c.counts.sharingErr = pointers.Share(pointers.DefaultFolder(), c.table.Load().clusterID+"/"+c.keyspace, c.pointerEntries)
	}
	if c.pointers == nil {
		c.pointers = pointers.Private(c.pointerEntries)
	}
}

func (c *Client) checkSettings() (err error) {
	if c.provider, err = verbs.ParseProvider(c.transport); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if len(c.seeds) == 0 || c.timeout <= 0 || c.pointerEntries < 0 || c.pointerEntries > 1<<30 {
		return fmt.Errorf("%w: give one address or more, a positive timeout, and 0 to 2^30 pointers", ErrInvalid)
	}
	for _, addr := range c.seeds {
		if _, _, splitErr := net.SplitHostPort(addr); splitErr != nil {
			err = errors.Join(err, fmt.Errorf("%w: %q is no address: write HOST:PORT", ErrInvalid, addr))
		}
	}
	if err == nil && c.provider == verbs.RDMA {
		const oneConnection = 1 << 20
		err = verbs.CheckRDMA(oneConnection)
	}
	return err
}

// Close ends the client's connections. Operations under way, and later ones, fail.
func (c *Client) Close() error {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.tasks.Wait()
	return nil
}
