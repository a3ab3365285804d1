package control

// ClockStatus is how a node's wall clock compares.
type ClockStatus struct{}

func (s *Survey) describeClocks(*Status) {}
