package compare

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

// unwatched is the context for the peers' requests. It never ends, since watching a context would cost them time.
var unwatched = context.Background()

// plainRedis has a connection for each caller, and one request on it at a time.
type plainRedis struct {
	*redis.Client
	replicas int // that each write waits for
}

func newPlainRedis(at endpoint, callers int) *plainRedis {
	const noTimeout = -1
	options := &redis.Options{
		Network:         at.network,
		Addr:            at.addr,
		PoolSize:        callers + 4,
		Protocol:        2,
		ReadTimeout:     noTimeout,
		WriteTimeout:    noTimeout,
		DisableIdentity: true,
	}
	return &plainRedis{Client: redis.NewClient(options)}
}

func (p *plainRedis) GetInto(_ context.Context, key, _ []byte) ([]byte, error) {
	value, err := p.Get(unwatched, string(key)).Bytes()
	if errors.Is(err, redis.Nil) {
		err = client.ErrNotFound
	}
	return value, err
}

func (p *plainRedis) Put(_ context.Context, key, value []byte) error {
	if p.replicas == 0 {
		return p.Set(unwatched, string(key), value, 0).Err()
	}
	both := p.Pipeline() // The two commands take one round trip.
	both.Set(unwatched, string(key), value, 0)
	wait := both.Do(unwatched, "wait", p.replicas, 0)
	if _, err := both.Exec(unwatched); err != nil {
		return err
	}
	if wait.Val() != int64(p.replicas) {
		return fmt.Errorf("WAIT has returned %v", wait.Val())
	}
	return nil
}

func (p *plainRedis) PutAll(ctx context.Context, entries []client.Entry) error {
	all := p.Pipeline()
	for _, e := range entries {
		all.Set(ctx, string(e.Key), e.Value, 0)
	}
	_, err := all.Exec(ctx)
	return err
}

// pipelinedRedis sends the requests of all callers together. It leaves PutAll to a plain client.
type pipelinedRedis struct {
	bench.Store
	rueidis rueidis.Client
}

// pipelining is a way to set up rueidis.
type pipelining struct {
	name      string
	multiplex int // the logarithm of the connections; -1 for one
	delay     time.Duration
}

var pipelinings = []pipelining{
	{name: "one connection", multiplex: -1},
	{name: "four connections", multiplex: 2},
	{name: "one connection, 20 µs delay", multiplex: -1, delay: 20 * time.Microsecond},
}

func newPipelinedRedis(at endpoint, way pipelining) (bench.Store, error) {
	c, err := rueidis.NewClient(rueidis.ClientOption{
		InitAddress:       []string{at.addr},
		ForceSingleClient: true,
		DisableCache:      true,
		AlwaysPipelining:  true,
		PipelineMultiplex: way.multiplex,
		MaxFlushDelay:     way.delay,
		DialCtxFn: func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			return d.DialContext(ctx, at.network, addr)
		},
	})
	return &pipelinedRedis{Store: newPlainRedis(at, 1), rueidis: c}, err
}

func (p *pipelinedRedis) GetInto(_ context.Context, key, _ []byte) ([]byte, error) {
	get := p.rueidis.B().Get().Key(rueidis.BinaryString(key)).Build()
	value, err := p.rueidis.Do(unwatched, get).AsBytes()
	if rueidis.IsRedisNil(err) {
		err = client.ErrNotFound
	}
	return value, err
}

func (p *pipelinedRedis) Put(_ context.Context, key, value []byte) error {
	set := p.rueidis.B().Set().Key(rueidis.BinaryString(key)).Value(rueidis.BinaryString(value)).Build()
	return p.rueidis.Do(unwatched, set).Error()
}

func (p *pipelinedRedis) Close() error {
	p.rueidis.Close()
	return p.Store.Close()
}

// memcached has a connection for each caller, and one request on it at a time.
type memcached struct{ *memcache.Client }

func newMemcached(at endpoint, callers int) memcached {
	c := memcache.New(at.addr)
	c.MaxIdleConns = callers + 64
	c.Timeout = time.Minute
	return memcached{c}
}

func (m memcached) GetInto(_ context.Context, key, _ []byte) ([]byte, error) {
	item, err := m.Get(string(key))
	if errors.Is(err, memcache.ErrCacheMiss) {
		return nil, client.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	return item.Value, nil
}

func (m memcached) Put(_ context.Context, key, value []byte) error {
	return m.Set(&memcache.Item{Key: string(key), Value: value})
}

// PutAll uses several connections, since the client has no way to set many keys at once.
func (m memcached) PutAll(ctx context.Context, entries []client.Entry) error {
	const connections = 8
	var group errgroup.Group
	for first := range connections {
		group.Go(func() error {
			for i := first; i < len(entries); i += connections {
				if err := m.Put(ctx, entries[i].Key, entries[i].Value); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return errors.Join(err, ctx.Err())
}
