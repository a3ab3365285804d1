package cpu

// Wake tells a goroutine that there is work, and never blocks. It puts a token into a buffered channel. If the channel
// is full, it does nothing, because the goroutine has yet to take the last token and will look for work then.
func Wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
