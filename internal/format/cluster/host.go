package cluster

// HostLimits are the limits that a node's host sets it. They are part of its registration, and must be comparable.
// A node of the first release publishes none.
type HostLimits struct {
	Descriptors int `json:"descriptors,omitempty"`
	Mappings    int `json:"mappings,omitempty"`
}
