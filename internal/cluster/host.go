package cluster

// HostLimits are the limits that a node's host sets it. They are part of its registration, and must be comparable.
type HostLimits struct{}
