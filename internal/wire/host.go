package wire

// HostReport is what a node says of its use of its host.
type HostReport struct{}
