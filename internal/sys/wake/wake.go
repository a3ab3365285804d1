// Package wake tells a goroutine that there is work, without waiting for it.
package wake

// Signal puts a token into a buffered channel, unless that is full: then its reader is due to look anyway.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
