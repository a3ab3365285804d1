//go:build !amd64 && !arm64

package mem

// Prefetch does nothing on this processor.
func Prefetch(*byte) {}

// Pause does nothing on this processor.
func Pause() {}
