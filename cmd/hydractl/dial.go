package main

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/bulk"
)

// bulkTimeout is the default for one operation of import or export. It is long enough to outlast a failover.
const bulkTimeout = time.Minute

// dialer connects to one keyspace of the target, as a command's flags say.
type dialer struct {
	target   *target
	settings driver.Settings
}

// newDialer adds the flags of a command that reads or writes keys.
func newDialer(flags *pflag.FlagSet, t *target, defaultKeyspace string) *dialer {
	d := &dialer{target: t, settings: driver.Defaults()}
	d.addFlags(flags, defaultKeyspace)
	return d
}

// newBulkDialer adds the flags of a command that reads or writes a whole keyspace.
func newBulkDialer(flags *pflag.FlagSet, t *target) *dialer {
	d := &dialer{target: t, settings: driver.Defaults()}
	d.settings.Timeout = bulkTimeout
	d.addFlags(flags, cluster.DefaultKeyspace)
	return d
}

func (d *dialer) addFlags(flags *pflag.FlagSet, defaultKeyspace string) {
	flags.StringVarP(&d.settings.Keyspace, "keyspace", "k", defaultKeyspace, "keyspace to use")
	flags.StringVar(&d.settings.Transport, "transport", d.settings.Transport, transportUsage)
	flags.DurationVar(&d.settings.Timeout, "timeout", d.settings.Timeout, "give up on an operation after this long")
}

func (d *dialer) dial(ctx context.Context, options ...client.Option) (*client.Client, error) {
	c, err := d.target.reach()
	if err != nil {
		return nil, err
	}
	options = append(options,
		client.WithToken(c.Token),
		client.WithTLS(c.TLS),
		client.WithKeyspace(d.settings.Keyspace),
		client.WithTransport(d.settings.Transport),
		client.WithTimeout(d.settings.Timeout),
	)
	return client.Dial(ctx, c.Addrs, options...)
}

func (d *dialer) dialBulk(ctx context.Context) (*driver.Client, error) {
	c, err := d.target.reach()
	if err != nil {
		return nil, err
	}
	settings := d.settings
	settings.Caller = c.Caller
	return bulk.Dial(ctx, c.Addrs, settings)
}
