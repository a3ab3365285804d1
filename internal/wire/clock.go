package wire

// ClockReport is what a node says of its wall clock.
type ClockReport struct{}
