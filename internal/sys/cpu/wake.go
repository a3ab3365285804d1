package cpu

// Wake tells a goroutine that there is work, without waiting for it. It puts a token into a buffered channel, unless
// that is full: then its reader is due to look anyway.
func Wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
