package control

// HostStatus is what a node uses of its host.
type HostStatus struct{}

func (s *Survey) describeHosts(*Status) {}
