//go:build amd64 || arm64

package mem

// Prefetch starts to load a cache line, so that the waits for several can overlap.
//
//go:noescape
func Prefetch(at *byte)

// Pause tells the processor that this is a spin loop.
func Pause()
