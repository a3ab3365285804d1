//go:build !rdma

package verbs

import (
	"context"
	"fmt"
	"net"
)

// Without the rdma tag no listener offers RDMA and no dialer reaches it, so no value of these types exists.
type (
	rdmaListener struct{ addr string }
	ibvLink      struct{}
	pins         struct{}
)

var errNotBuilt = fmt.Errorf("%w: this program was built without it; install libibverbs-dev and librdmacm-dev "+
	"and run `make build`, or use --transport auto", errNoRDMA)

func listenRDMA(*Listener) (*rdmaListener, error)                 { return nil, errNotBuilt }
func dialRDMA(context.Context, *Domain, *offer) (*ibvLink, error) { return nil, errNotBuilt }
func findRDMA() error                                             { return errNotBuilt }

func (*rdmaListener) atomics() Atomics { return NoAtomics }
func (*rdmaListener) close()           {}
func (*ibvLink) begin(*Conn, net.Conn) {}
func (*ibvLink) destroy()              {}
func (*pins) release()                 {}
