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
	return &Client{driver: d}, nil
}

// Close ends the client's connections. Operations under way, and later ones, fail.
func (c *Client) Close() error {
	c.driver.Close()
	return nil
}
