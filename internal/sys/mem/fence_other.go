//go:build !amd64

package mem

import "sync/atomic"

// LoadFence keeps earlier loads before later ones.
func LoadFence() {
	var word atomic.Uint32
	word.Add(1)
}
