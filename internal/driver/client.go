// Package driver is the machinery of a client: connections, routes, retries, leases and one-sided reads. It
// speaks in requests and replies. The Go API and the Redis gateway are built on it.
package driver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/pointers"
	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/verbs"
)

// DefaultTimeout bounds an operation whose context has no deadline.
const DefaultTimeout = 10 * time.Second

// Settings say how a client is set up.
type Settings struct {
	transport.Caller
	Keyspace string
	// KeyspaceID, unless it is 0, keeps the client from following the name to another keyspace.
	KeyspaceID     uint32
	Transport      string
	Timeout        time.Duration
	PointerEntries int
	Sharing        bool
	TwoReads       bool
	Reports        bool
	DirectSet      verbs.Provider // the bits of those over which it is used, where the keyspace allows it
	Staleness      time.Duration  // that quorum reads may have; 0 for none
}

// Defaults returns the settings of a client that is given none.
func Defaults() Settings {
	return Settings{
		Keyspace: cluster.DefaultKeyspace, Transport: verbs.Auto.String(), Timeout: DefaultTimeout,
		PointerEntries: 1 << 21, Sharing: true, TwoReads: true, Reports: true, DirectSet: verbs.SHM | verbs.RDMA,
	}
}

// Client is a connection to one keyspace of a cluster. It is safe for many goroutines.
type Client struct {
	settings Settings
	seeds    []string
	provider verbs.Provider
	domain   *verbs.Domain

	table        atomic.Pointer[table]
	mapWanted    chan struct{}
	survey       atomic.Pointer[retry.Survey] // of the last refresh
	doubters     atomic.Int32                 // calls that want the map refreshed for as long as they are held up
	leaseWanted  chan struct{}
	copiesWanted chan struct{}

	alarm               alarm
	calls               calls
	pointers            *pointers.Table
	sampled             chan uint64  // hashes of keys whose reads are to be reported
	moreSampled, misses atomic.Int64 // the latter since the last report
	readers, writers    sync.Pool
	counts              counts

	mu    sync.Mutex
	dials map[string]*dial // by address

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// Dial connects to a cluster. One running node among addrs, each HOST:PORT, is enough: it names the rest.
func Dial(ctx context.Context, addrs []string, settings Settings) (*Client, error) {
	c := &Client{
		settings: settings, seeds: slices.Clone(addrs), domain: verbs.NewDomain(), dials: map[string]*dial{},
		mapWanted: make(chan struct{}, 1), leaseWanted: make(chan struct{}, 1), copiesWanted: make(chan struct{}, 1),
		sampled: make(chan uint64, mostSampled),
	}
	if err := c.checkSettings(); err != nil {
		return nil, err
	}
	c.calls.init()
	c.alarm.init(&c.calls)
	c.readers.New = c.newReader
	c.writers.New = c.newWriter
	c.ctx, c.cancel = context.WithCancel(context.Background())

	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.settings.Timeout)
		defer cancel()
	}
	err := c.join(ctx)
	if err == nil && settings.Staleness != 0 {
		err = c.startQuorumReads()
	}
	if err != nil {
		c.Close()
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
	if c.provider == verbs.TCP && (!c.table.Load().keyspace.DirectSet || c.settings.DirectSet&verbs.TCP == 0) {
		c.settings.PointerEntries = 0
	}
	if c.settings.Sharing && c.settings.PointerEntries > 0 {
		name := c.table.Load().believed.ClusterID + "/" + c.settings.Keyspace
		c.pointers, c.counts.sharingErr = pointers.Share(pointers.DefaultFolder(), name, c.settings.PointerEntries)
	}
	if c.pointers == nil {
		c.pointers = pointers.Private(c.settings.PointerEntries)
	}
}

func (c *Client) checkSettings() (err error) {
	c.provider, err = verbs.ParseProvider(c.settings.Transport)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if len(c.seeds) == 0 || c.settings.Timeout <= 0 || c.settings.PointerEntries < 0 || c.settings.PointerEntries > 1<<30 {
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
func (c *Client) Close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.tasks.Wait()
}
