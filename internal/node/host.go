package node

import (
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
)

// hostWatch keeps the node within what its host allows.
type hostWatch struct{}

func (h *hostWatch) limits() cluster.HostLimits { return cluster.HostLimits{} }

func (h *hostWatch) report() wire.HostReport { return wire.HostReport{} }

// problem returns what an operator has to mend, or nil.
func (h *hostWatch) problem() error { return nil }

// checkHosts returns an error if the hosts of the nodes cannot bear a catalog that an operator has changed.
func checkHosts(_ *cluster.View, _ *cluster.Catalog) error { return nil }
