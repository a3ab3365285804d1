package drill

import (
	"cmp"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// operator asks for planned changes, as hydractl does. Each of its requests is a step of the script.
type operator struct {
	script   *script
	cluster  *testCluster
	keyspace string
}

// order changes how SWAT places shards.
func (o *operator) order(what string, order wire.Order) {
	ctx := o.script.ctx
	o.script.step(what, func() error {
		_, err := o.cluster.control(ctx).Order(ctx, order)
		return err
	})
}

// alter changes those settings of the trial's keyspace that are not zero in the argument.
func (o *operator) alter(what string, settings cluster.Keyspace) {
	ctx := o.script.ctx
	settings.Name = o.keyspace
	o.script.step(what, func() error {
		_, err := o.cluster.control(ctx).Alter(ctx, settings)
		return err
	})
}

// pin makes a node the primary, and keeps it so.
func (o *operator) pin(node string) {
	ctx := o.script.ctx
	o.script.step("hand over to "+node, func() error {
		return o.cluster.control(ctx).Pin(ctx, o.keyspace, 0, node)
	})
}

// handOver makes a node the primary, and leaves no pin behind.
func (o *operator) handOver(node string) {
	ctx := o.script.ctx
	o.script.step("hand over to "+node, func() error {
		control := o.cluster.control(ctx)
		pinErr := control.Pin(ctx, o.keyspace, 0, node)
		unpinErr := control.Pin(ctx, o.keyspace, 0, "")
		return cmp.Or(pinErr, unpinErr)
	})
}
