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

	"github.com/hydradb/hydradb/internal/driver"
)

// Client is a connection to one keyspace of a cluster. It is safe for many goroutines, and they should share it.
type Client struct{ driver *driver.Client }

// Dial connects to a cluster. One running node among addrs, each HOST:PORT, is enough: it names the rest.
func Dial(ctx context.Context, addrs []string, options ...Option) (*Client, error) {
	s := settings(driver.Defaults())
	for _, option := range options {
		option(&s)
	}
	d, err := driver.Dial(ctx, addrs, driver.Settings(s))
	if err != nil {
		return nil, err
	}
	return &Client{d}, nil
}

// Close ends the client's connections. Operations under way, and later ones, fail.
func (c *Client) Close() error {
	c.driver.Close()
	return nil
}
