package driver

import (
	"context"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	refreshTimeout = 2 * time.Second
	hedgeAfter     = 50 * time.Millisecond // a frozen node takes the call and never answers
)

// fetchMap asks the nodes in turn, without waiting long for any, and adopts the first good answer.
func (c *Client) fetchMap(ctx context.Context, addrs []string, first int) (survey *retry.Survey, from string) {
	ctx, cancel := context.WithTimeout(ctx, c.settings.Timeout)
	defer cancel()
	survey = &retry.Survey{Began: clock.Now()}
	hello := c.mapHello()
	type answer struct {
		addr    string
		welcome *wire.Welcome
		err     error
	}
	answers := make(chan answer, len(addrs))
	for asked, answered := 0, 0; answered < len(addrs); {
		var hedge <-chan time.Time
		if asked < len(addrs) {
			go func(addr string) {
				welcome, err := c.settings.Ask(ctx, addr, hello)
				answers <- answer{addr: addr, welcome: welcome, err: err}
			}(addrs[(first+asked)%len(addrs)])
			asked++
			hedge = time.After(hedgeAfter)
		}
		select {
		case <-hedge:
		case a := <-answers:
			answered++
			if a.err == nil && (a.welcome.Map != hello.KnownMap || hello.KnownMap == 0) {
				a.err = c.adopt(a.welcome.View, a.welcome.Map)
			}
			if survey.Add(a.err) {
				return survey, a.addr
			}
		}
	}
	return survey, ""
}

func (c *Client) mapHello() wire.Hello {
	keyspace := &cluster.Keyspace{ID: c.settings.KeyspaceID, Name: c.settings.Keyspace}
	hello := wire.Hello{Purpose: wire.ForMap, Keyspace: keyspace}
	if t := c.table.Load(); t != nil {
		hello.ClusterID = t.believed.ClusterID
		hello.KnownMap = t.digest
		keyspace.ID = t.keyspace.ID
	}
	return hello
}

// join gets the first map, and a connection that shows the transport to work.
func (c *Client) join(ctx context.Context) error {
	for {
		survey, from := c.fetchMap(ctx, c.seeds, 0)
		switch {
		case survey.Finding == retry.Mapped:
			return c.tryTransport(ctx, from)
		case survey.Finding == retry.NoKeyspace:
			return fmt.Errorf("%w: %w", ErrNoKeyspace, survey.Err)
		case wire.Refused(survey.Err, wire.CodeDenied):
			return fmt.Errorf("%w: %w", ErrDenied, survey.Err)
		case survey.Finding == retry.Refused:
			return fmt.Errorf("%w: %w", ErrUnavailable, survey.Err)
		case survey.Finding != retry.Starting:
			return fmt.Errorf("%w: no HydraDB node answers at %v: check the address, and that the cluster is up: %w",
				ErrUnavailable, c.seeds, survey.Err)
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w: %w", ErrUnavailable, survey.Err, ctx.Err())
		case <-time.After(hedgeAfter):
		}
	}
}

func (c *Client) tryTransport(ctx context.Context, addr string) error {
	if c.settings.Transport == "auto" {
		return nil
	}
	d := c.dial(addr)
	select {
	case <-d.done:
		return d.err
	case <-ctx.Done():
		return fmt.Errorf("%w: connect to %s: %w", ErrUnavailable, addr, ctx.Err())
	}
}

// refreshMaps fetches the map whenever a call has reason to doubt it.
func (c *Client) refreshMaps() {
	var pause time.Duration
	var news time.Time // when the map last changed, or when this run of refreshes began
	for turn := 0; ; turn++ {
		idle := time.Now()
		var doubted <-chan time.Time
		if c.doubters.Load() > 0 {
			doubted = time.After(retry.DoubtInterval - pause)
		}
		select {
		case <-c.ctx.Done():
			return
		case <-c.mapWanted:
		case <-doubted:
		}
		rested := time.Since(idle) > retry.DoubtAfter
		changed := c.refreshMap(turn)
		if changed || rested || turn == 0 {
			news = time.Now()
		}
		pause = retry.PollPause(time.Since(news))
		select {
		case <-c.ctx.Done():
		case <-time.After(pause):
		}
	}
}

func (c *Client) refreshMap(turn int) (changed bool) {
	// A node that has vanished in mid-answer must not keep the others from being asked again.
	t := c.table.Load()
	ctx, cancel := context.WithTimeout(c.ctx, max(refreshTimeout, 8*t.keyspace.Lease))
	defer cancel()
	survey, _ := c.fetchMap(ctx, t.addrs, turn)
	c.survey.Store(survey)
	return c.table.Load() != t
}
